"""`<C>` from the structural factor `T(θ) = <Ω|exp(i Σ θ_e Z_e)|Ω>`, in `p(p+1)/2` evaluations.

With `S_l` the sum of the first `l` layers' θ, and `T̄ = Σ w_e T^e = -i Σ w_e ∂T/∂θ_e`:

    c_0 = 1,    c_l = (exp(-iβ_l) - 1) Σ_{j<l} c_j T(S_j - S_l)
    <C> = offset + Σ_{j,k} conj(c_j) c_k T̄(S_k - S_j),        T(-θ) = conj T(θ)
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.angles import (
    TermAngles,
    term_angles,
)
from jaxqaoa._methods.padding.ladder import padded_depth
from jaxqaoa._methods.products import product
from jaxqaoa._methods.protocol.kernel import WEIGHTS, Angles, Kernel, LayeredKernel
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import Table, forward_differentiated, matmul, pytree, static, take
from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.trig import cis

# The work of skipping a pair of idle layers.
_IDLE_PAIR = 500
_BYTES_A_BLOCK_OF_PAIRS = {"cpu": 2**22, "gpu": 2**29}
_PAIRS_AT_ANY_DEPTH = 4


class Estimate(NamedTuple):
    """For one `T` at one point."""

    work: float
    point_bytes: float
    reverse_bytes: float
    table_bytes: float
    launches: float


class Part(Protocol):
    """A pytree that maps `θ (terms, points)` of some components to their `T (points,)`."""

    def __call__(self, theta: jax.Array) -> jax.Array: ...

    def estimate(self, terms: int, target: Target) -> Estimate: ...

    def padded(self, terms: int, size: int) -> "Part":
        """Pads the part from its own number of terms to `size`."""
        ...


class Factor(NamedTuple):
    """A method's offer to compute `T` of some components."""

    part: Part
    summary: str


@pytree
class StructuralFactor:
    """`T` as a product over groups of components."""

    parts: tuple[Part, ...]
    part_terms: tuple[Table, ...]

    def __call__(self, theta: jax.Array) -> jax.Array:
        return product(part(take(theta, terms)) for part, terms in zip(self.parts, self.part_terms))


@pytree
class Recursion(LayeredKernel):
    factor: StructuralFactor
    theta: TermAngles
    weights: Table
    # `T^e(0)`.
    means: Table
    # The terms to report one by one, or None for `<C>`.
    observed: Table | None
    most_pairs_a_block: int = static()

    def room(self, depth: int, has_entries: bool) -> int:
        return padded_depth(depth, 8, 2)

    def idle_work(self, room: int) -> float:
        return _IDLE_PAIR * room**2 / 2

    @property
    def separates_beta(self) -> bool:
        return True

    def total(self, inputs: Angles) -> jax.Array:
        """The weighted sum. One derivative along the weights is far cheaper than one for each term."""
        return self(inputs, inputs[WEIGHTS][:, 0] if WEIGHTS in inputs else None)

    def __call__(self, angles: Angles, weights: jax.Array | None = None) -> jax.Array:
        gamma, beta = angles["gamma"], angles["beta"][:, 0]
        depth, points = beta.shape
        sums = jnp.cumsum(jnp.pad(gamma, ((1, 0), (0, 0), (0, 0))), axis=0)
        # The pairs of the first layers come first.
        later, earlier = np.tril_indices(depth + 1, -1)
        most = (
            self.most_pairs_a_block
            if self.depth is None
            else min(self.most_pairs_a_block, _PAIRS_AT_ANY_DEPTH)
        )
        blocks = -(-len(later) // most)
        size, kicks = -(-len(later) // blocks), cis(-beta) - 1
        if self.depth is not None:
            kicks *= np.arange(depth)[:, None] < self.depth

        def if_needed(function: Callable, block: tuple) -> Any:
            """Zeros for a block of idle layers."""
            if self.depth is None:
                return function(block)
            traced = jax.jit(function)
            zeros = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(traced, block))
            return lax.cond(block[1][0] <= self.depth, traced, lambda _: zeros, block)

        def in_blocks(values: Table) -> jax.Array:
            padding = ((0, blocks * size - len(values)),) + ((0, 0),) * (values.ndim - 1)
            return jnp.pad(values, padding).reshape(blocks, size, *values.shape[1:])

        def differences(j: jax.Array, k: jax.Array) -> jax.Array:
            return (take(sums, k) - take(sums, j)).swapaxes(0, 1).reshape(gamma.shape[1], size * points)

        def factors(pairs: tuple) -> tuple[jax.Array, jax.Array]:
            difference = differences(*pairs)
            if self.theta.rows is None:
                return _factors_of_shared_angle(self, difference[0])
            return self.factors(difference, None if weights is None else jnp.tile(weights, (1, size)))

        pairs = (in_blocks(earlier), in_blocks(later))
        plain, weighted = (
            x.reshape(-1, points)[: len(later)] for x in _map(functools.partial(if_needed, factors), pairs)
        )
        overlaps = jnp.zeros((depth + 1, depth + 1, points), plain.dtype).at[later, earlier].set(plain.conj())
        amplitudes = _amplitudes(overlaps[1:], kicks)
        norm = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=0)
        coefficients = 2 * amplitudes[earlier].conj() * amplitudes[later]
        if self.observed is None or weights is not None:
            return norm * matmul(self.means, self.weights if weights is None else weights) + (
                coefficients * weighted
            ).real.sum(axis=0)

        def by_term(block: tuple) -> jax.Array:
            # All `T^e = -i ∂T/∂θ_e` come from one reverse pass.
            j, k, coefficient = block
            slopes = jax.grad(lambda theta: (coefficient.ravel() * self.factor(theta)).imag.sum())
            return slopes(self.theta(differences(j, k))).reshape(-1, size, points).sum(axis=1)

        @jax.checkpoint
        def add_block(total: jax.Array, block: tuple) -> tuple[jax.Array, None]:
            return total + if_needed(by_term, block), None

        total = lax.scan(add_block, self.means[:, None] * norm, (*pairs, in_blocks(coefficients)))[0]
        return take(total, self.observed)

    def factors(self, gamma: jax.Array, weights: Table | None = None) -> tuple[jax.Array, jax.Array]:
        """`T` and `T̄`."""
        theta = self.theta(gamma)
        along = self.weights[:, None] if weights is None else weights
        value, slope = jax.jvp(self.factor, (theta,), (jnp.broadcast_to(along, theta.shape),))
        return value, -1j * slope


@pytree
class _Structure(Kernel):
    """`T` and each `T^e = -i ∂T/∂θ_e`, where the one layer's γ stands for θ."""

    factor: StructuralFactor

    def __call__(self, angles: Angles) -> jax.Array:
        values, pull_back = jax.vjp(self.factor, angles["gamma"][0])
        real, imaginary = (pull_back(jnp.full_like(values, part))[0] for part in (1, -1j))
        return jnp.concatenate([values[None], imaginary - 1j * real])


@forward_differentiated
def _factors_of_shared_angle(kernel: Recursion, gamma: jax.Array) -> tuple[jax.Array, jax.Array]:
    return kernel.factors(gamma[None])


def _map(function: Callable, blocks: tuple) -> tuple:
    if len(blocks[0]) == 1:
        return function(tuple(x[0] for x in blocks))
    return lax.map(jax.checkpoint(function, prevent_cse=False), blocks)


def _amplitudes(overlaps: jax.Array, kicks: jax.Array) -> jax.Array:
    """`c_0 … c_p`, from `overlaps[l - 1, j] = T(S_j - S_l)` and `exp(-iβ_l) - 1`."""

    def add_layer(amplitudes: jax.Array, layer: tuple) -> tuple[jax.Array, None]:
        index, overlap, kick = layer
        return amplitudes.at[index].set(kick * (overlap * amplitudes).sum(axis=0)), None

    start = jnp.zeros_like(overlaps[0]).at[0].set(1)
    return lax.scan(add_layer, start, (jnp.arange(1, len(start)), overlaps, kicks))[0]


def combine(factors: list[tuple[Factor, np.ndarray]]) -> StructuralFactor:
    """The product of factors, each given with the indices of its terms."""
    return StructuralFactor(*zip(*((factor.part, terms.astype(np.int32)) for factor, terms in factors)))


def propose_recursion(request: Request, factors: list[tuple[Factor, np.ndarray]]) -> Proposal:
    kernel = Recursion(
        combine(factors),
        term_angles(request),
        request.weights,
        request.terms.products(request.states.bias),
        None if request.quantity == "expectation" else request.observed.astype(np.int32),
        1,
    )
    proposal = dataclasses.replace(
        proposal_of(request, kernel), summary="; ".join(x.summary for x, _ in factors)
    )
    if request.quantity != "structure":
        return proposal
    return dataclasses.replace(proposal, build=lambda: _Structure(kernel.factor), least_tile=1)


def proposal_of(request: Request, kernel: Recursion) -> Proposal:
    """The proposal, with as many pairs of layers per block as the memory allows."""
    depth, is_sum, size = request.circuit.depth, kernel.observed is None, len(kernel.weights)
    pairs, parts = depth * (depth + 1) // 2, zip(kernel.factor.parts, kernel.factor.part_terms)
    figures = [part.estimate(len(terms), request.target) for part, terms in parts]
    work, point_bytes, reverse_bytes, table_bytes, launches = np.sum(figures, axis=0)
    point_bytes, reverse_bytes = (x + 48 * size for x in (point_bytes, reverse_bytes))
    value_bytes = 2 * point_bytes if is_sum else reverse_bytes
    gradient_bytes = 3 * reverse_bytes if request.circuit.multi_angle or not is_sum else 4 * point_bytes
    room = min(_BYTES_A_BLOCK_OF_PAIRS[request.target.name], request.memory_limit / 4)
    most = memory.round_down(room / (value_bytes + 1))
    block = min(most, max(pairs, _PAIRS_AT_ANY_DEPTH))
    return Proposal(
        lambda: dataclasses.replace(kernel, most_pairs_a_block=most),
        "",
        work=pairs * (2 * work + 50),
        point_bytes=block * value_bytes + 128 * pairs,
        gradient_bytes=block * gradient_bytes + 512 * pairs,
        table_bytes=table_bytes,
        launches=4 * launches * -(-pairs // block) + 20 * depth,
        least_tile=-(-4 // min(block, pairs)),
    )
