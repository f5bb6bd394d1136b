"""The kinematic and dynamic ray equations in time (Červený, 2001), their linearisation, and its transpose.

A state is ``(z, x, θ, Q, P)`` with θ from +z towards +x. With n the normal to the ray,
``z' = v cos θ``, ``x' = v sin θ``, ``θ' = -v_n``, ``Q' = v² P`` and ``P' = -v_nn Q / v``.
A jet is ``(v, v_z, v_x, v_zz, v_zx, v_xx)``.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array


def across(c: Array, s: Array, jet: Sequence[Array]) -> tuple[Array, Array]:
    """``v_n`` and ``v_nn`` for a ray with cosine c and sine s."""
    _, vz, vx, vzz, vzx, vxx = jet
    return vx * c - vz * s, vxx * c * c - 2 * vzx * s * c + vzz * s * s


def along(c: Array, s: Array, jet: Sequence[Array]) -> tuple[Array, Array]:
    """The derivatives by θ of ``-v_n`` and of ``v_nn``."""
    _, vz, vx, vzz, vzx, vxx = jet
    return vz * c + vx * s, 2 * ((vzz - vxx) * s * c - vzx * (c * c - s * s))


def rates(state: Array, jet: Sequence[Array]) -> Array:
    """The right side ``[5, ray]``."""
    c, s, q, p, v = jnp.cos(state[2]), jnp.sin(state[2]), state[3], state[4], jet[0]
    vn, vnn = across(c, s, jet)
    return jnp.stack([v * c, v * s, -vn, v * v * p, -vnn * q / v])


def perturbed_rates(state: Array, jet: Sequence[Array], change: Array, jet_change: Sequence[Array]) -> Array:
    """The change of ``rates``. That of the jet includes what the ray's move adds to it."""
    c, s, q, p, v, dv = jnp.cos(state[2]), jnp.sin(state[2]), state[3], state[4], jet[0], jet_change[0]
    (ve, twist), vnn, (dvn, dvnn) = along(c, s, jet), across(c, s, jet)[1], across(c, s, jet_change)
    turn, dq, dp = change[2], change[3], change[4]
    bending = (vnn / v * dv - dvnn - twist * turn) * (q / v) - vnn / v * dq
    return jnp.stack(
        [c * dv - v * s * turn, s * dv + v * c * turn, ve * turn - dvn, 2 * v * p * dv + v * v * dp, bending]
    )


def adjoint_rates(state: Array, jet: Sequence[Array], adjoint: Array) -> tuple[list[Any], list[Array]]:
    """The transpose of ``perturbed_rates``: the parts for θ, Q and P, and those for the jet."""
    c, s, q, p, v = jnp.cos(state[2]), jnp.sin(state[2]), state[3], state[4], jet[0]
    (ve, twist), vnn = along(c, s, jet), across(c, s, jet)[1]
    lz, lx, la, lq, lp = (adjoint[k] for k in range(5))
    by_vnn = -lp * (q / v)
    by_state = [v * (c * lx - s * lz) + ve * la + twist * by_vnn, -vnn / v * lp, v * v * lq]
    by_v = c * lz + s * lx + 2 * v * p * lq - vnn / v * by_vnn
    return by_state, [by_v, s * la, -c * la, s * s * by_vnn, -2 * s * c * by_vnn, c * c * by_vnn]
