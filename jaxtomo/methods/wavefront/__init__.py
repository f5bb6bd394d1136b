"""Wavefront tomography: dynamic focusing and NIP."""
