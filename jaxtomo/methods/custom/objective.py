"""A user's own function as the residuals of a medium."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.model.medium import Model


def residuals(
    function: Callable[..., Any], model: Model, columns: Mapping[str, Any], options: Mapping[str, Any]
) -> Array:
    """All that ``function(medium, grid, data, **options)`` returns, as one vector.

    A function that has an argument ``surface`` is given the ground too.
    """
    ground = {"surface": model.surface} if "surface" in inspect.signature(function).parameters else {}
    found = function(model.medium, model.grid, dict(columns), **ground | dict(options))
    return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(found)])
