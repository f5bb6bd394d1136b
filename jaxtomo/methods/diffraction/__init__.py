"""Diffraction tomography in TI media."""
