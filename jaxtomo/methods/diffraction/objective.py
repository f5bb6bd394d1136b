"""Diffraction tomography (Arora and Tsvankin, 2020): one-way times from scatterers that may themselves move."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtomo.methods.first_break.objective import FirstBreaks, HeldRays

#: The picks; and what one unit of a scatterer's shift is in metres, and in errors of its given position.
Relocation = tuple[FirstBreaks, Any]


def moved(data: Relocation, shifts: Array) -> FirstBreaks:
    """The picks, with each scatterer moved by its shift ``[scatterer, 2]``."""
    picks, units = data
    return picks.moved(units[0] * shifts)


def prior(data: Relocation, shifts: Array) -> Array:
    """The residuals that hold the scatterers near their given positions."""
    return data[1][1] * shifts


class Separated(NamedTuple):
    """Picks of events whose own unknowns are solved for within the residuals (Pavlis and Booker, 1980).

    If G holds the derivatives of an event's residuals r by its unknowns, each in units of its prior, the least cost
    that the event can reach is half the square of ``(I + G Gᵀ)^(-1/2) r``. That matrix is ``I - basis basisᵀ``. So the
    optimiser sees only the model, and not the narrow valleys in which depth trades against origin time.
    """

    picks: FirstBreaks | HeldRays
    #: For each pick: its event; its row ``[unknown]`` of the basis; and its weight in locating the event.
    event: Any
    basis: Any
    weights: Any
    #: The pull of the priors, since the picks are of events that have moved already.
    offset: Any

    def residuals(self, medium: Any) -> Array:
        """For each pick, at first order and in units of its error."""
        residuals = self.picks.residuals(medium, order=1)
        # There are no more events than picks, so this has a row for each.
        shares = jnp.zeros_like(self.basis).at[self.event].add(self.basis * (self.weights * residuals)[:, None])
        return residuals - (self.basis * shares[self.event]).sum(axis=1) - self.offset
