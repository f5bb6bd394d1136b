"""From a hand-written adjoint to forward mode, higher derivatives and ``vmap``."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.tree import unflatten

from jaxtomo.eikonal.primitive import Leaves, Operation, shapes
from jaxtomo.errors import InputError


def both_ways(reverse: jax.custom_vjp, *, looped: bool = True) -> Callable[..., Any]:
    """A ``custom_vjp`` function in forward mode too: its tangent is the transpose of its adjoint rule.

    A second derivative is that of the rule. It is exact if the rule is a true function of what its forward pass
    saves, and if that pass gets its results from the function returned here, or from code that JAX can differentiate.
    """
    static, name = reverse.nondiff_argnums, reverse.fun.__name__
    compiled = jax.jit(reverse.fun, static_argnums=static)

    @wraps(reverse.fun)
    def call(*arguments: Any) -> Any:
        fixed = {k: arguments[k] for k in static}
        leaves, structure = jax.tree.flatten([None if k in static else each for k, each in enumerate(arguments)])
        leaves = [jnp.asarray(leaf) for leaf in leaves]

        def apply(function: Callable[..., Any], leaves: Leaves) -> Any:
            return function(*(fixed.get(k, each) for k, each in enumerate(unflatten(structure, leaves))))

        def tangent(leaves: Leaves, tangents: Leaves) -> tuple[Leaves, Leaves]:
            return _through_adjoint(name, lambda each: jax.tree.leaves(apply(reverse, each)), leaves, tangents, looped)

        like, results = jax.tree.flatten(apply(compiled.eval_shape, leaves))
        operation = Operation(name, lambda each: jax.tree.leaves(apply(compiled, each)), like, tangent, looped)
        return unflatten(results, operation(leaves))

    return call


def _through_adjoint(
    name: str, function: Callable[[Leaves], Leaves], leaves: Leaves, tangents: Leaves, looped: bool
) -> tuple[Leaves, Leaves]:
    found, pullback, results = jax.vjp(partial(_floats, function, leaves), _moving(leaves, tangents), has_aux=True)
    like = shapes(found)

    def forward(pullback: Any, tangents: Leaves) -> Leaves:
        return jax.linear_transpose(pullback, like)((tangents,))[0]

    changes = Linear(f"{name}_tangent", forward, lambda pullback, cotangents: pullback(cotangents)[0], looped=looped)
    return _merged(found, results), changes(pullback, tangents, like)


def _floats(function: Callable[[Leaves], Leaves], leaves: Leaves, moving: Leaves) -> tuple[Leaves, Leaves]:
    """The results that have derivatives, and all of them."""
    results = function(_merged(moving, leaves))
    return [each if jnp.issubdtype(each.dtype, jnp.inexact) else None for each in results], results


def in_turn(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, which ``vmap`` runs for one member after another, as it does its first derivatives.

    An ensemble then has the speed and the working memory of its members. No traced value may be closed over.
    """

    def linearized(flat: Callable[[Leaves], Leaves], leaves: Leaves, tangents: Leaves) -> tuple[Leaves, Leaves]:
        def both(leaves: Leaves) -> Any:
            return jax.linearize(partial(_floats, flat, leaves), _moving(leaves, tangents), has_aux=True)

        found, pushforward, results = _looped(both, (leaves,), _sparse_forward_mode)
        change = Linear("in_turn_tangent", lambda pushforward, tangents: pushforward(tangents), None)
        return _merged(found, results), change(pushforward, tangents, found)

    return _looped(function, arguments, linearized)


def _looped(function: Callable[..., Any], arguments: tuple[Any, ...], tangent: Callable[..., Any]) -> Any:
    program, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
    # An argument that is only handed on goes around the operation, so that a loop need not keep a copy for each turn.
    leaves, places = jax.tree.leaves(arguments), {id(each): k for k, each in enumerate(program.jaxpr.invars)}
    handed_on = [places.get(id(each)) for each in program.jaxpr.outvars]

    def own(results: Leaves) -> Leaves:
        return [result for result, place in zip(results, handed_on, strict=True) if place is None]

    def flat(leaves: Leaves) -> Leaves:
        return own(jaxpr_as_fun(program)(*leaves))

    def floats_only(leaves: Leaves, tangents: Leaves) -> tuple[Leaves, Leaves]:
        results, changes = tangent(flat, leaves, tangents)
        return results, [None if each is None or each.dtype == jax.dtypes.float0 else each for each in changes]

    found = iter(Operation("in_turn", flat, own(jax.tree.leaves(like)), floats_only, looped=True)(leaves))
    return unflatten(jax.tree.structure(like), [next(found) if place is None else leaves[place] for place in handed_on])


class Linear(NamedTuple):
    """A linear map ``y = forward(saved, x)`` of pytrees, which JAX transposes to ``x = backward(saved, y)``."""

    name: str
    forward: Callable[[Any, Any], Any]
    #: With None, JAX transposes ``forward``, and only for the results that have a cotangent.
    backward: Callable[[Any, Any], Any] | None
    #: ``(saved, x, y) ->`` the gradient of ``⟨y, forward(saved, x)⟩`` by ``saved``. With None, JAX differentiates.
    sensitivity: Callable[[Any, Any, Any], Any] | None = None
    #: With a ``sensitivity``, which is only a first derivative: the error that a second one raises.
    refusal: str = ""
    looped: bool = True

    def __call__(self, saved: Any, x: Any, like: Any) -> Any:
        """``forward(saved, x)``, whose shapes and dtypes are those of ``like``."""
        (leaves, structure), like_x, like = jax.tree.flatten((saved, x)), shapes(x), shapes(like)
        count, results, kept = len(jax.tree.leaves(saved)), jax.tree.structure(like), jax.tree.structure(saved)

        def value(leaves: Leaves) -> Leaves:
            return jax.tree.leaves(self.forward(*unflatten(structure, leaves)))

        def tangent(leaves: Leaves, tangents: Leaves) -> tuple[Leaves, Leaves]:
            by_saved, by_x = (any(t is not None for t in part) for part in (tangents[:count], tangents[count:]))
            if by_saved and self.sensitivity is None:
                return _forward_mode(value, leaves, tangents)
            (saved, x), parts = unflatten(structure, leaves), []
            if by_x:
                parts.append(operation(leaves[:count] + _merged(tangents, map(jnp.zeros_like, leaves))[count:]))
            if by_saved:
                parts.append(jax.tree.leaves(self._by_saved(saved, x, tangents[:count], like)))
            return operation(leaves), [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]

        def transposed(saved: Leaves, y: Leaves) -> Leaves:
            if self.backward is None:
                other = self._transposed_for([None if each is None else True for each in y], like_x)
                return jax.tree.leaves(other(unflatten(kept, saved), y, like_x))
            y = _merged(y, (jnp.zeros(each.shape, each.dtype) for each in jax.tree.leaves(like)))
            return jax.tree.leaves(self._transposed()(unflatten(kept, saved), unflatten(results, y), like_x))

        operation = Operation(self.name, value, jax.tree.leaves(like), tangent, self.looped, transposed, count)
        return unflatten(results, operation(leaves))

    def _transposed(self) -> "Linear":
        assert self.backward is not None
        given = self.sensitivity
        swapped = None if given is None else lambda saved, y, x: given(saved, x, y)
        return self._replace(name=f"{self.name}.T", forward=self.backward, backward=self.forward, sensitivity=swapped)

    def _transposed_for(self, used: Leaves, like_x: Any) -> "Linear":
        def part(saved: Any, x: Any) -> Leaves:
            return _moving(jax.tree.leaves(self.forward(saved, x)), used)

        def backward(saved: Any, y: Leaves) -> Any:
            return jax.linear_transpose(partial(part, saved), like_x)(y)[0]

        return Linear(f"{self.name}.T", backward, part, looped=self.looped)

    def _by_saved(self, saved: Any, x: Any, tangents: Leaves, like: Any) -> Any:
        """The change of the result as ``saved`` changes."""
        structure, moves = jax.tree.structure(saved), [None if each is None else True for each in tangents]

        def forward(point: Any, tangents: Leaves) -> Any:
            leaves, x = jax.tree.leaves(point[0]), point[1]
            return _forward_mode(lambda leaves: self.forward(unflatten(structure, leaves), x), leaves, tangents)[1]

        def backward(point: Any, y: Any) -> Leaves:
            assert self.sensitivity is not None
            return _moving(jax.tree.leaves(self.sensitivity(point[0], point[1], y)), moves)

        change = Linear(f"{self.name}_tangent", forward, backward, looped=self.looped)
        return change(constant((saved, x), self.refusal), tangents, like)


def held(value: Any) -> Any:
    """``stop_gradient`` for a value in which the result is stationary, as a time is in its ray's path.

    The first derivative needs none of the value's, and gets none. A second derivative does, and gets it.
    """
    return _identity("held", value, lambda leaves, _: (leaves, [None] * len(leaves)))


def constant(value: Any, refusal: str) -> Any:
    """The same value, whose derivative raises ``InputError(refusal)`` where ``stop_gradient`` would make it zero."""
    return jax.tree.map(lambda leaf: _identity("constant", leaf, partial(_refuse, refusal)), value)


def _refuse(refusal: str, *_: Any) -> NoReturn:
    raise InputError(refusal)


def root(step: Callable[[Any, Any], Any], found: Any, parameters: Any, *, hold: bool = False) -> Any:
    """``found``, where Newton's method ``step(found, parameters)`` has come to rest, with its true derivatives.

    With ``hold`` it is ``held`` too, and so adds nothing to the trace of a first derivative.
    """
    leaves, structure = jax.tree.flatten((lax.stop_gradient(found), parameters))
    results = jax.tree.structure(found)
    count = len(jax.tree.leaves(found))

    def tangent(leaves: Leaves, tangents: Leaves) -> tuple[Leaves, Leaves]:
        still = jax.tree.leaves(root(step, *unflatten(structure, leaves)))
        if hold:
            return still, [None] * count
        point = still + leaves[count:]
        return still, _forward_mode(lambda each: jax.tree.leaves(step(*unflatten(structure, each))), point, tangents)[1]

    operation = Operation("root", lambda leaves: leaves[:count], shapes(leaves[:count]), tangent)
    return unflatten(results, operation(leaves))


def _identity(name: str, value: Any, tangent: Callable[[Leaves, Leaves], tuple[Leaves, Leaves]]) -> Any:
    leaves, structure = jax.tree.flatten(value)
    return unflatten(structure, Operation(name, list, shapes(leaves), tangent)(leaves))


def _forward_mode(function: Callable[[Leaves], Any], leaves: Leaves, tangents: Leaves) -> tuple[Any, Any]:
    """``jax.jvp`` by only the leaves that have a tangent."""
    return jax.jvp(lambda moving: function(_merged(moving, leaves)), (_moving(leaves, tangents),), (tangents,))


def _sparse_forward_mode(function: Callable[[Leaves], Leaves], leaves: Leaves, tangents: Leaves) -> tuple[Any, Any]:
    """The same, with None for a result that does not move. Zeros would cost work, and make a ``constant`` raise."""
    moves: Leaves = []

    def note(results: Leaves, changes: Leaves) -> tuple[Leaves, Leaves]:
        moves[:] = [None if change is None else True for change in changes]
        return results, changes

    results, changes = _forward_mode(lambda leaves: _identity("noted", function(leaves), note), leaves, tangents)
    return results, _moving(changes, moves or [None] * len(changes))


def _moving(leaves: Leaves, tangents: Leaves) -> Leaves:
    return [None if tangent is None else leaf for leaf, tangent in zip(leaves, tangents, strict=True)]


def _merged(some: Leaves, others: Any) -> Leaves:
    return [other if each is None else each for each, other in zip(some, others, strict=True)]
