"""The few array operations that kernels are made of, in the forms that XLA compiles well."""

import contextvars
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.interpreters import ad, batching, mlir

from jaxqaoa._errors import InputTypeError

# An array of a plan: NumPy while it is built, JAX once it is placed on a device.
Table: TypeAlias = np.ndarray | jax.Array
_Class = TypeVar("_Class")
# NumPy makes an array of each shape, which would slow a loop of small calls.
broadcast_shapes = functools.lru_cache(np.broadcast_shapes)


def static(**options: Any) -> Any:
    """Marks a field of a `pytree` as part of its structure; a new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, static))
def pytree(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass that can be an argument of a jitted function."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def float_type() -> np.dtype:
    """The precision that the caller's `jax_enable_x64` asks for."""
    return np.dtype(np.float64 if jax.enable_x64.value else np.float32)


def has_tracer(leaves: list) -> bool:
    # JAX checks instances in Python, which for a whole plan takes longer than a small program does.
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves)))


def is_traced(tree: Any) -> bool:
    return has_tracer(jax.tree.leaves(tree))


def library_of(tree: Any) -> Any:
    """NumPy if all arrays are on the host, and otherwise `jax.numpy`."""
    leaves = () if type(tree) is np.ndarray else jax.tree.leaves(tree)
    return jnp if any(type(x) is not np.ndarray and isinstance(x, jax.Array) for x in leaves) else np


def on_device(tree: Any) -> Any:
    return jax.device_put(tree) if library_of(tree) is np else tree


class Placed:
    """A pytree on the host, and its copies on devices. The caller may change precision at any time."""

    def __init__(self, on_host: Any) -> None:
        self.on_host = on_host
        self._copies: dict[tuple, Any] = {}

    @property
    def on_device(self) -> Any:
        key = (float_type(), jax.default_device.value)
        if key not in self._copies:
            with jax.ensure_compile_time_eval():
                self._copies[key] = jax.device_put(self.on_host)
        return self._copies[key]


def is_key(array: Any) -> bool:
    return hasattr(array, "dtype") and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def plain_array(array: Any) -> Any:
    """A PRNG key as the integers that NumPy can hold, and any other array as it is."""
    return jax.random.key_data(array) if is_key(array) else array


def pad_to(array: Any, shape: tuple[int, ...]) -> Any:
    """The array, cut or filled with zeros to a shape of the same rank."""
    if array.shape == shape:
        return array
    array = array[tuple(map(slice, shape))]
    if isinstance(array, jax.Array):
        return jnp.pad(array, [(0, size - own) for size, own in zip(shape, array.shape)])
    padded = np.zeros(shape, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def take(table: Table, rows: Any) -> jax.Array:
    """`table[rows]`, for indices that the planner has made and so need no bounds check."""
    return jnp.asarray(table).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def entry(tree: Any, index: Any) -> Any:
    """`leaf[index]` for every array of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def stack(pieces: Sequence[Any], axis: int = 0) -> Any:
    """Stacks pytrees of one shape. It does so on the host, except for PRNG keys, which NumPy cannot hold."""
    return jax.tree.map(lambda *leaves: (jnp if is_key(leaves[0]) else np).stack(leaves, axis), *pieces)


def shape_of(tree: Any) -> tuple:
    """Pytrees that agree in this can be stacked, and share their programs."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def take_each(tables: Any, rows: Table | int) -> Any:
    """`take` from every array of a pytree."""
    return jax.tree.map(lambda table: take(table, rows), tables)


def matmul(left: Table, right: Table) -> jax.Array:
    """A product in full precision; GPUs would otherwise round float32 to TF32.

    Weighted sums go through here too: on CPU, `jnp.sum` keeps its producers from fusing.
    """
    return jnp.matmul(left, right, precision="highest")


def _pin(x: jax.Array) -> jax.Array:
    # A loop that never runs, which XLA cannot prove: its carry has to be in memory, and is not copied.
    never = lax.optimization_barrier(jnp.array(False))
    return lax.while_loop(lambda carry: carry[0], lambda carry: (jnp.array(False), -carry[1]), (never, x))[1]


# `jax.extend` has this class by name, `Primitive`, but importing that loads all of Pallas.
_materialize = type(lax.neg_p)("jaxqaoa_materialize")
_materialize.def_impl(lambda x: x)
_materialize.def_abstract_eval(lambda x: x)
ad.deflinear2(_materialize, lambda cotangent, _: [_materialize.bind(cotangent)])
batching.defvectorized(_materialize)
# Set while a program is lowered whose compiler will be told to keep barriers. They compile sooner than loops.
keeps_barriers = contextvars.ContextVar("keeps_barriers", default=False)
_as_barrier, _as_loop = (mlir.lower_fun(x, multiple_results=False) for x in (lax.optimization_barrier, _pin))
mlir.register_lowering(_materialize, _as_barrier)
mlir.register_lowering(
    _materialize,
    lambda context, x: (_as_barrier if keeps_barriers.get() else _as_loop)(context, x),
    platform="cpu",
)


def materialize(tree: Any) -> Any:
    """The identity, computed once into memory, as are its tangents and cotangents.

    XLA otherwise recomputes a table inside every gather that reads it. On CPU, JAX 0.10 drops
    `optimization_barrier` before it fuses, unless the outermost call says otherwise.
    """
    return jax.tree.map(_materialize.bind, tree)


def materialize_on_cpu(tree: Any) -> Any:
    """For values that a GPU recomputes more quickly than it stores them."""
    return lax.platform_dependent(tree, cpu=materialize, default=lambda tree: tree)


@functools.cache
def _any_array() -> jax.Array:
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.zeros((), bool))


def is_transformed(arguments: Any) -> bool:
    """Whether the caller runs under `jit`, `grad` or the like; `jit` counts even with constant arguments."""
    return is_traced(arguments) or isinstance(_materialize.bind(_any_array()), jax.core.Tracer)


def require_host(name: str, arguments: Any = None) -> None:
    if is_transformed(arguments):
        raise InputTypeError(
            f"{name} runs on the host, and cannot be traced by jit, grad or vmap. Call it outside the "
            "transformation; the value methods of evaluators and ensembles work inside one"
        )


def forward_differentiated(function: Callable[[Any, jax.Array], Any]) -> Callable[[Any, jax.Array], Any]:
    """Wraps `function(plan, t)`, whose outputs `(..., points)` depend on `t (points,)` point by point.

    One forward pass then gives the whole derivative, so a reverse pass stores and scatters nothing.
    """
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def rule(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        plan, t = primals
        values, slopes = jax.jvp(lambda t: function(plan, t), (t,), (jnp.ones_like(t),))
        return values, jax.tree.map(lambda slope: slope * tangents[1], slopes)

    return wrapped
