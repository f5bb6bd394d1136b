"""One JAX primitive: a function of arrays that carries its own rules for derivatives and for ``vmap``.

``custom_jvp`` would not do. JAX 0.10 drops its rule when it differentiates a loop around it, after which a second
derivative is silently wrong. And ``linear_call`` takes neither ``vmap`` nor a derivative by what it has saved.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxtomo.eikonal.storing import stored

#: Arrays in a flat list. Among tangents and cotangents, None is zero.
Leaves = list[Any]


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """A function and its rules. None of them may close over a traced value."""

    name: str
    value: Callable[[Leaves], Leaves]
    #: For each result, anything with its shape and dtype.
    like: Sequence[Any]
    #: ``(arguments, their tangents) -> (results, their tangents)``
    tangent: Callable[[Leaves, Leaves], tuple[Leaves, Leaves]]
    #: Whether ``vmap`` makes it a loop. Vectorised, a sweep would read its lines by gathers, many times as slowly.
    looped: bool = False
    #: If it is linear in all but its first ``saved`` arguments: ``(those, cotangents) -> cotangents of the others``.
    transposed: Callable[[Leaves, Leaves], Leaves] | None = None
    saved: int = 0

    def __call__(self, arguments: Leaves) -> Leaves:
        return list(_primitive.bind(*arguments, operation=self))

    def __repr__(self) -> str:
        return self.name


def shapes(tree: Any) -> Any:
    """The shapes and dtypes of a pytree of arrays. Unlike the arrays, a rule may close over them."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(jnp.shape(leaf), jnp.result_type(leaf)), tree)


def _value(*arguments: Array, operation: Operation) -> Leaves:
    return operation.value(list(arguments))


def _types(*_: Any, operation: Operation) -> list[Any]:
    return [jax.core.ShapedArray(like.shape, like.dtype) for like in operation.like]


def _or_none(changes: Leaves) -> Leaves:
    return [None if type(change) is ad.Zero else change for change in changes]


def _tangent(arguments: Leaves, tangents: Leaves, *, operation: Operation) -> tuple[Leaves, Leaves]:
    results, changes = operation.tangent(list(arguments), _or_none(tangents))
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, [zero if change is None else change for zero, change in zip(zeros, changes, strict=True)]


def _transposed(cotangents: Leaves, *arguments: Any, operation: Operation) -> Leaves:
    saved = list(arguments[: operation.saved])
    if operation.transposed is None or any(map(ad.is_undefined_primal, saved)):
        raise NotImplementedError(f"{operation} is not linear, so it has no transpose")
    if all(type(cotangent) is ad.Zero for cotangent in cotangents):
        return [None] * len(arguments)
    found = [None] * len(saved) + operation.transposed(saved, _or_none(cotangents))
    return [each if ad.is_undefined_primal(given) else None for each, given in zip(found, arguments, strict=True)]


def _batched(arguments: Leaves, axes: list[int | None], *, operation: Operation) -> tuple[Leaves, list[int]]:
    arguments = [
        each if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in zip(arguments, axes, strict=True)
    ]
    batched = [axis is not None for axis in axes]
    results = (_in_turn if operation.looped else _at_once)(operation, arguments, batched)
    return results, [0] * len(results)


def _in_turn(operation: Operation, arguments: Leaves, batched: list[bool]) -> Leaves:
    def one(own: Leaves) -> Leaves:
        pairs = zip(stored(own), arguments, strict=True)
        return stored(operation([shared if each is None else each for each, shared in pairs]))

    return lax.map(one, [each if is_batched else None for each, is_batched in zip(arguments, batched, strict=True)])


def _at_once(operation: Operation, arguments: Leaves, batched: list[bool]) -> Leaves:
    size, transposed = len(arguments[batched.index(True)]), None
    if operation.transposed is not None:  # a transpose gives each member of the batch its own cotangents
        for k in range(operation.saved, len(arguments)):
            if not batched[k]:
                arguments[k], batched[k] = lax.broadcast(arguments[k], (size,)), True
    axes = [0 if is_batched else None for is_batched in batched]
    if operation.transposed is not None:
        transposed = jax.vmap(operation.transposed, (axes[: operation.saved], 0))
    like = [jax.ShapeDtypeStruct((size, *each.shape), each.dtype) for each in operation.like]
    value, tangent = jax.vmap(operation.value, (axes,)), jax.vmap(operation.tangent, (axes, axes))
    return Operation(operation.name, value, like, tangent, False, transposed, operation.saved)(arguments)


_primitive = Primitive("jaxtomo")
_primitive.multiple_results = True
_primitive.def_impl(_value)
_primitive.def_abstract_eval(_types)
ad.primitive_jvps[_primitive] = _tangent
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_value, multiple_results=True))
