"""Diffraction tomography (Arora and Tsvankin, 2020): one-way times from scatterers that may themselves move."""

from typing import Any

from jax import Array

from jaxtomo.methods.first_break.objective import FirstBreaks

#: The picks; and what one unit of a scatterer's shift is in metres, and in errors of its given position.
Relocation = tuple[FirstBreaks, Any]


def moved(data: Relocation, shifts: Array) -> FirstBreaks:
    """The picks, with each scatterer moved by its shift ``[scatterer, 2]``."""
    picks, units = data
    return picks.moved(units[0] * shifts)


def prior(data: Relocation, shifts: Array) -> Array:
    """The residuals that hold the scatterers near their given positions."""
    return data[1][1] * shifts
