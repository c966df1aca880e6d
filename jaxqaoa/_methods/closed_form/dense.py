"""The dense layout: `n × n` matrices of angles, and `P±` of all pairs in one blocked pass."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.closed_form.layout import Graph, Lookups, Phases
from jaxqaoa._methods.products import product
from jaxqaoa._numerics.arrays import (
    Table,
    entry,
    materialize,
    materialize_on_cpu,
    pytree,
    static,
    take,
    take_each,
)
from jaxqaoa._numerics.split import ZERO, Split

_FAN = 4


def _added(sin_u: Table, cos_u: Table, sin_v: Table, cos_v: Table, bias: Table, sign: Table) -> Split:
    """`φ_g(θ_ug + sign θ_vg)`."""
    return Split(cos_u * cos_v - sin_u * sin_v * sign, bias * (sin_u * cos_v + cos_u * sin_v * sign))


def _ones(like: Split, shape: tuple[int, ...]) -> Split:
    return Split(
        jnp.ones(shape, like.real.dtype), ZERO if like.imag is ZERO else jnp.zeros(shape, like.real.dtype)
    )


def _leave_one_out(factors: Split) -> Split:
    """For each index of the first axis, the product over all the others."""
    count, *rest = factors.real.shape
    if count == 1:
        return _ones(factors, (1, *rest))
    rows = -(-count // _FAN)
    padding = _ones(factors, (rows * _FAN - count, *rest))
    stacked = materialize(
        jax.tree.map(lambda *x: jnp.concatenate(x).reshape(_FAN, rows, *rest), factors, padding)
    )
    parts = [entry(stacked, k) for k in range(_FAN)]
    outside = materialize(_leave_one_out(product(parts)))
    results = materialize([product([outside, *parts[:k], *parts[k + 1 :]]) for k in range(_FAN)])
    return jax.tree.map(lambda *x: jnp.concatenate(x)[:count], *results)


@jax.custom_jvp
def _reduced_product(factors: jax.Array) -> jax.Array:
    return jnp.prod(factors, axis=-1)


@_reduced_product.defjvp
def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """Value and derivative share one reduction, which stores nothing."""
    (factors,), (slopes,) = primals, tangents
    start = (np.ones((), factors.dtype), np.zeros((), factors.dtype))
    return lax.reduce(
        (factors, slopes), start, lambda a, b: (a[0] * b[0], a[0] * b[1] + a[1] * b[0]), (factors.ndim - 1,)
    )


def _first_axis_last(table: Table) -> jax.Array:
    """Moved in memory too: a GPU compiler fuses a reduction of two arrays only along rows."""
    moved = jnp.moveaxis(table, 0, -1)
    return materialize(moved.ravel()).reshape(moved.shape)


@pytree
class DenseLayout:
    # Angle classes `(g, u)`, with g padded to whole blocks, and `z_g` as `(g, 1, 1)`.
    angle: Table
    bias: Table
    # Third qubits multiplied in before the running product goes back to memory. None takes all in one
    # reduction, which needs real factors and, having no reverse pass, a shared γ.
    block: int | None = static()

    def products(self, phases: Phases, lookups: list[tuple[Table, ...]]) -> list[tuple[Split, ...]]:
        sine, cosine = materialize((take(phases.sine, self.angle), take(phases.cosine, self.angle)))

        def entries(matrix: Split, *indices: Table) -> tuple[Split, ...]:
            flat = materialize(jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]), matrix))
            return tuple(take_each(flat, rows[0]) for rows in indices)

        others = _leave_one_out(Split(cosine, self.bias * sine))
        return [
            entries(others, *indices)
            + (entries(self._pair_products(sine, cosine), *indices) if len(indices) == 2 else ())
            for indices in lookups
        ]

    def _pair_products(self, sine: jax.Array, cosine: jax.Array) -> Split:
        """`(u, v, points)`: `P⁺` where `u < v`, and `P⁻` where `u > v`."""
        padded, count, points = sine.shape
        qubits = jnp.arange(count)
        sign = jnp.where(qubits[:, None] < qubits, 1.0, -1.0)[:, :, None]
        is_own = jnp.eye(padded, count, dtype=sine.dtype)[:, :, None]

        tables = (sine, cosine * (1 - is_own), is_own, self.bias)

        def factor(sine: Table, cosine: Table, is_own: Table, bias: Table, *, sign: Table) -> Split:
            added = _added(sine[:, None], cosine[:, None], sine, cosine, bias, sign)
            # With g as an end of the pair the factor is zero, and adding one takes it out.
            return Split(added.real + is_own[:, None] + is_own, added.imag)

        if (size := self.block) is None:
            factors = factor(*jax.tree.map(_first_axis_last, tables), sign=sign[..., None])
            return Split(_reduced_product(factors.real), ZERO)

        def multiply_block(running: Split, block: tuple) -> tuple[Split, None]:
            block = materialize_on_cpu(block)
            return product([running, *(factor(*entry(block, g), sign=sign) for g in range(size))]), None

        start = _ones(Split(cosine, self.bias), (count, count, points))
        blocks = jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), tables)
        return lax.scan(jax.checkpoint(multiply_block, prevent_cse=False), start, blocks)[0]


def plan_dense(graph: Graph, block: int | None) -> tuple[DenseLayout, list[Lookups]]:
    """The edges must have `u > v`."""
    count = len(graph.bias)
    padding = -count % (block or 1)
    angle = np.zeros((count + padding, count), np.int32)
    u, v = graph.pairs.T
    angle[u, v] = angle[v, u] = graph.angle
    bias = np.pad(graph.bias, (0, padding))[:, None, None] if graph.bias.any() else ZERO
    u, v = graph.pairs[graph.observed_edges].T[:, None].astype(np.int32)
    diagonal = (graph.observed_qubits[None] * (count + 1)).astype(np.int32)
    return DenseLayout(angle, bias, block), [
        Lookups(graph.observed_edges, (v * count + u, u * count + v)),
        Lookups(None, (diagonal,)),
    ]
