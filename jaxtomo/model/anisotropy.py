"""Transversely isotropic media, and media in general: a velocity array or a ``TTI``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.model.grid import spelled

#: At or below this η the slowness curve is not convex, and the wavefront folds.
LEAST_ETA = -3 / 8


class TTI(NamedTuple):
    """An acoustic, transversely isotropic medium (Alkhalifah, 1998). Each field is ``[z, x]`` or one number.

    With the slowness ``a`` along the symmetry axis and ``b`` across it, each times ``vp0``, the eikonal
    equation is ``a² + (1 + 2ε) b² - 2 (ε - δ) a² b² = 1``. It needs ε and δ above -1/2 and η above -3/8.

    >>> shale = TTI.from_velocities(vp0=3094.0, vnmo=2934.0, vhor=3804.0)
    >>> round(shale.epsilon, 3), round(shale.delta, 3), round(shale.eta, 2)
    (0.256, -0.05, 0.34)
    """

    #: The velocity along the axis, in m/s.
    vp0: Any
    #: Thomsen's ε and δ.
    epsilon: Any
    delta: Any
    #: The angle of the axis in radians, from +z towards +x. None is a vertical axis, which solves faster.
    tilt: Any = None

    @classmethod
    def from_velocities(cls, vp0: Any, vnmo: Any, vhor: Any, tilt: Any = None) -> "TTI":
        """The medium with these velocities in m/s: along the axis, of normal moveout, and across the axis."""
        return cls(vp0, ((vhor / vp0) ** 2 - 1) / 2, ((vnmo / vp0) ** 2 - 1) / 2, tilt)

    @classmethod
    def from_eta(cls, vp0: Any, vnmo: Any, eta: Any, tilt: Any = None) -> "TTI":
        """The medium with ``vhor = vnmo √(1 + 2η)``."""
        return cls.from_velocities(vp0, vnmo, vnmo * (1 + 2 * eta) ** 0.5, tilt)

    @property
    def vnmo(self) -> Any:
        """``vp0 √(1 + 2δ)``."""
        return self.vp0 * (1 + 2 * self.delta) ** 0.5

    @property
    def vhor(self) -> Any:
        """``vp0 √(1 + 2ε)``."""
        return self.vp0 * (1 + 2 * self.epsilon) ** 0.5

    @property
    def eta(self) -> Any:
        """The anellipticity ``(ε - δ) / (1 + 2δ)``."""
        return (self.epsilon - self.delta) / (1 + 2 * self.delta)


def fields(medium: Any) -> dict[str, Any]:
    """A medium's fields by the names that files give them; velocity is first."""
    if not isinstance(medium, TTI):
        return {"v": medium}
    return {name: field for name, field in medium._asdict().items() if field is not None}


def each(function: Callable[[Any], Any], medium: Any) -> Any:
    """The medium with a function applied to every field."""
    if not isinstance(medium, TTI):
        return function(medium)
    return TTI(*(None if field is None else function(field) for field in medium))


def speed(medium: Any) -> Any:
    """The velocity, or that along the symmetry axis."""
    return medium.vp0 if isinstance(medium, TTI) else medium


def with_speed(medium: Any, velocity: Any) -> Any:
    """The medium with another ``speed``."""
    return medium._replace(vp0=velocity) if isinstance(medium, TTI) else velocity


def requirements(medium: Any) -> list[tuple[str, Any, Any]]:
    """What the eikonal equation needs: each as a sentence, the values, and where they meet it."""
    v = speed(medium)
    positive = (v > 0) & (v < np.inf)
    if not isinstance(medium, TTI):
        return [("velocity must be positive and finite", v, positive)]
    epsilon, delta, tilt = medium.epsilon, medium.delta, 0 * v if medium.tilt is None else medium.tilt
    with np.errstate(all="ignore"):
        eta = medium.eta
    return [
        ("vp0 must be positive and finite", v, positive),
        ("epsilon must be finite and above -0.5", epsilon, (epsilon > -0.5) & (epsilon < np.inf)),
        ("delta must be finite and above -0.5", delta, (delta > -0.5) & (delta < np.inf)),
        (f"eta = (epsilon - delta) / (1 + 2 delta) must be above {LEAST_ETA}", eta, eta > LEAST_ETA),
        ("tilt must be in radians, within 2 pi of zero", tilt, abs(tilt) <= 2 * np.pi),
    ]


def fault(medium: Any, axes: tuple[np.ndarray, ...], where: Any = True) -> str | None:
    """The first thing that is wrong with a medium of NumPy arrays among the nodes ``where``, and its place."""
    shape = tuple(map(len, axes))
    for rule, values, met in requirements(each(lambda field: np.broadcast_to(field, shape), medium)):
        if (bad := ~met & where).any():
            node = tuple(np.argwhere(bad)[0])
            point = [axis[k] for axis, k in zip(axes, node, strict=True)]
            return f"{rule}, but is {values[node]:g} at {spelled(point)}"
    return None
