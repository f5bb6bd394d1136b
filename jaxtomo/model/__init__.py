"""Grids, media, sampling, the ground surface and made-up models."""
