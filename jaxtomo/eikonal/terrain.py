"""From a user's medium, grid and points to the solver's mesh, with the checks on the way."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.anisotropic import Anisotropic
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.rules import constant
from jaxtomo.errors import InputError
from jaxtomo.model.anisotropy import TTI, each, fault, fields, requirements, speed
from jaxtomo.model.grid import Grid, spelled
from jaxtomo.model.medium import values_at
from jaxtomo.model.sampling import clamp
from jaxtomo.model.surface import below_ground, hang, hang_points


def traced(*values: Any) -> bool:
    """Whether any value is unknown until run time, so that it cannot be checked now."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


class Terrain(NamedTuple):
    """A grid and its ground, as the fractional row of the surface in each column."""

    grid: Grid
    top: Any = None

    @classmethod
    def of(cls, grid: Grid, surface: Any = None, *, volumes: bool = False) -> "Terrain":
        """Check a grid and the depth of its ground. With ``volumes`` the grid may have three axes."""
        if not isinstance(grid, Grid) or grid.ndim not in (2, 3):
            raise InputError(f"grid must be a Grid with the axes (z, x){' or (z, y, x)' * volumes}, got {grid!r}")
        if grid.ndim == 3 and not volumes:
            raise InputError(f"this method is 2-D: it needs a Grid with the two axes (z, x), got {grid!r}")
        if surface is None:
            return cls(grid)
        if np.shape(surface) != grid.shape[1:]:
            columns = " by ".join(map(str, grid.shape[1:]))
            raise InputError(f"surface needs one depth for each of {columns} columns, got {np.shape(surface)}")
        if not traced(surface):
            surface = np.asarray(surface, np.float64)
            if not (surface <= grid.z[-1]).all():
                raise InputError(f"surface must be finite and above the grid's bottom, z = {grid.z[-1]:g} (z is down)")
        return cls(grid, ((surface - grid.origin[0]) / grid.spacing[0]).clip(0))

    @property
    def surface(self) -> Any:
        """The depth of the ground in metres, or None."""
        return None if self.top is None else self.grid.origin[0] + self.top * self.grid.spacing[0]

    def mesh(self, dtype: Any) -> Mesh:
        """The solver's cells."""
        if self.top is None:
            return Mesh(self.grid.shape, self.grid.spacing)
        return Mesh.hanging(self.grid.shape, self.grid.spacing, self._fixed_top(dtype))

    def _fixed_top(self, dtype: Any) -> Array:
        return constant(jnp.asarray(self.top, dtype), "there is no derivative by the surface; keep it out of the point")

    def locate(self, name: str, points: Any) -> Any:
        """Fractional indices of points in metres; raises for a known point that is not in the ground."""
        points = points if hasattr(points, "shape") else (jnp if traced(points) else np).asarray(points)
        grid = self.grid
        if points.shape[-1:] != (grid.ndim,) or points.size == 0:
            raise InputError(f"{name} must be one or more points ({', '.join(grid.names)}), got shape {points.shape}")
        index = grid.locate(points * 1.0)
        if traced(index):
            return index
        if not (inside := grid.holds(index)).all():
            *first, last = (f"{k} = {axis[0]:g} to {axis[-1]:g}" for k, axis in zip(grid.names, grid.axes, strict=True))
            raise InputError(
                f"{name}: the point {spelled(np.asarray(points)[~inside][0])} is outside the grid, which covers "
                f"{', '.join(first)} and {last}{' before it is turned' * bool(grid.rotation)} "
                "(z points down: z = -elevation)"
            )
        if self.top is not None and not traced(self.top):
            each_index = index.reshape(-1, grid.ndim)
            if (aloft := values_at(self.top, each_index[:, 1:]) - each_index[:, 0] > self._headroom).any():
                point = spelled(np.reshape(points, each_index.shape)[aloft][0])
                raise InputError(f"{name}: the point {point} is in the air (z points down)")
        return index

    @property
    def _headroom(self) -> float:
        """Rows by which a point may be above the ground: a peak between two columns is cut off."""
        return max(self.grid.spacing) / self.grid.spacing[0]

    def hang(self, index: Any, dtype: Any) -> tuple[Array, Array]:
        """Indices on the mesh, and whether each point is in the ground."""
        index = jnp.asarray(index, dtype)
        valid = self.grid.holds(index)
        if self.top is not None:
            index = hang_points(index, self._fixed_top(dtype))
            valid &= index[..., 0] >= -self._headroom
        return clamp(jnp.where(valid[..., None], index, 0), 0, jnp.asarray(self.grid.shape, dtype) - 1), valid

    def check_medium(self, medium: Any) -> Any:
        """A velocity or a ``TTI`` as float arrays of one precision; raises if it is known and invalid in the ground."""
        if isinstance(medium, TTI) and self.grid.ndim == 3:
            raise InputError("the solver in 3-D is isotropic: it takes a velocity array, not a TTI medium")
        for name, field in fields(medium).items():
            if np.shape(field) not in ((), self.grid.shape):
                what = name if isinstance(medium, TTI) else "the medium"
                axes = ", ".join(self.grid.names)
                raise InputError(f"{what} has shape {np.shape(field)}, but the grid has {self.grid.shape} ({axes})")
        if not traced(medium, self.top):
            problem = fault(medium, self.grid.axes, below_ground(self.grid, self.surface))
            if problem is not None:
                raise InputError(problem + "; to leave out the air, pass surface=" * ("is nan" in problem))
        if isinstance(medium, TTI) and medium.tilt is not None and not traced(medium.tilt):
            medium = medium if np.nan_to_num(medium.tilt).any() else medium._replace(tilt=None)
        dtype = jnp.result_type(*fields(medium).values(), float)
        return each(lambda field: jnp.asarray(field, dtype), medium)

    def check_velocity(self, velocity: Any) -> Array:
        """``check_medium`` for the solvers that are isotropic."""
        if isinstance(velocity, TTI):
            raise InputError("this solver is isotropic: it takes a velocity array, not a TTI medium")
        return self.check_medium(velocity)

    def medium(self, given: Any) -> tuple[Any, Array]:
        """The equation on the mesh, and whether the medium is valid. An invalid one is replaced, so that sweeps end."""
        mesh, given = self.mesh(speed(given).dtype), each(lambda f: jnp.broadcast_to(f, self.grid.shape), given)
        if mesh.top is not None:
            given = each(partial(hang, top=mesh.top), given)
        valid = jnp.all(jnp.stack([met.all() for _, _, met in requirements(given)]))
        given = each(lambda field: jnp.where(valid, field, 1)[..., None], given)
        return Anisotropic.of(given, mesh) if isinstance(given, TTI) else Isotropic(1 / given, mesh), valid
