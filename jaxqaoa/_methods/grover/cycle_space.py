"""`T` as the paper's sum over even subhypergraphs `H` of `Π_{e∉H} cos θ_e Π_{e∈H} i sin θ_e`.

A biased spin is one more one-qubit term, with the factors 1 and `cos ω`. Terms that lie in the same
basis elements always appear together, so they are multiplied first, as one strand.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.grover.basis import even_basis, term_components
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion, require_recursion
from jaxqaoa._methods.protocol import OutOfReach, Proposal, Request
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take
from jaxqaoa._numerics.indexing import classify, run_starts
from jaxqaoa._numerics.products import ProductTree, multiply_rows, plan_products, trim
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.hypergraph import Hypergraph

MAX_DIMENSION = 30
_BLOCK_BITS = 10
_WORK_A_FACTOR = 3
_GPU_UNROLL = 5


@pytree
class Components:
    """Components of one dimension: their strands and the strands' masks, as `(strand, component)`."""

    strands: Table
    masks: Table
    dimension: int = static()
    # Strands that one kernel multiplies.
    unroll: int = static()

    def __call__(self, absent: jax.Array, present: jax.Array) -> jax.Array:
        block = 2 ** min(self.dimension, _BLOCK_BITS)
        factors = materialize((take(absent, self.strands), take(present, self.strands)))
        count, lanes = factors[0].shape[1:]

        @jax.checkpoint
        def add_block(total: jax.Array, first: jax.Array) -> tuple[jax.Array, None]:
            subsets = first + jnp.arange(block, dtype=jnp.int32)

            def multiply(running: jax.Array, strand: tuple) -> tuple[jax.Array, None]:
                mask, if_absent, if_present = strand
                bit = (lax.population_count(subsets[:, None] & mask) & 1).astype(absent.dtype)[:, :, None]
                # Under a reverse pass, the broadcasts of `jnp.where` would be hoisted out of the loop and
                # stored.
                return running * (bit * if_present + (1 - bit) * if_absent), None

            ones = jnp.ones((block, count, lanes), total.dtype)
            return total + lax.scan(multiply, ones, (self.masks, *factors), unroll=self.unroll)[0].sum(
                axis=0
            ), None

        firsts = jnp.arange(0, 2**self.dimension, block, dtype=jnp.int32)
        return jnp.prod(lax.scan(add_block, jnp.zeros((count, lanes), present.dtype), firsts)[0], axis=0)


@pytree
class CycleSpace:
    biases: Table
    # Strand 0 is empty, and strand 1 holds the terms that are in no even subhypergraph.
    strand_tree: ProductTree
    strand_lookups: Table
    groups: tuple[Components, ...]

    def __call__(self, theta: jax.Array) -> jax.Array:
        sine, cosine = sincos(theta)
        one = jnp.ones((1, theta.shape[1]), theta.dtype)
        biases = self.biases[:, None] * one
        tables = (
            jnp.concatenate([one, cosine, jnp.ones_like(biases)]),
            jnp.concatenate([one, 1j * sine, biases]),
        )
        absent, present = (
            multiply_rows(self.strand_tree.tabulate(materialize(x)), self.strand_lookups) for x in tables
        )
        value = absent[1].astype(present.dtype)
        for group in self.groups:
            value = value * group(absent, present)
        return value


def with_biased_spins(request: Request) -> tuple[Hypergraph, np.ndarray]:
    """The terms followed by one for each biased spin, and those spins."""
    spins = np.unique(request.terms.qubits)
    spins = spins[request.states.bias[spins] != 0]
    return Hypergraph.joined(request.terms, Hypergraph.from_rows(request.qubit_count, spins[:, None])), spins


def _require_enumerable(dimensions: np.ndarray) -> None:
    if (largest := dimensions.max(initial=0)) > MAX_DIMENSION:
        raise OutOfReach(
            f"a component has 2^{largest} even subhypergraphs or more, and the limit is 2^{MAX_DIMENSION}"
        )


def plan_factor(request: Request) -> Factor:
    terms, spins = with_biased_spins(request)
    _require_enumerable(term_components(terms)[1])
    basis = even_basis(terms)
    _require_enumerable(basis.dimensions)
    masks = np.array([0, *basis.masks], np.int32)
    components = np.append(0, basis.component) * (masks != 0)
    labels, first = classify(components, masks)
    tree, lookups = plan_products(
        labels[1:] + 1,
        np.arange(1, len(terms) + 1),
        group_count=len(first) + 1,
        factor_count=len(terms) + 1,
        query_group=np.arange(len(first) + 1),
    )

    strands = 1 + np.argsort(components[first[1:]], kind="stable")
    component, mask = components[first[strands]], masks[first[strands]]
    slot = np.arange(len(strands)) - run_starts(component)
    unroll = _GPU_UNROLL if request.target.is_gpu else 1
    groups, work, lane_bytes, reverse_bytes = [], 0.0, 0.0, 0.0
    for dimension in np.unique(basis.dimensions[component]).tolist():
        members = basis.dimensions[component] == dimension
        column = np.unique(component[members], return_inverse=True)[1]
        table = np.zeros((2, slot[members].max() + 1, column.max() + 1), np.int32)
        table[:, slot[members], column] = strands[members] + 1, mask[members]
        groups.append(Components(table[0], table[1], dimension, unroll))
        block_bytes = 32 * 2 ** min(dimension, _BLOCK_BITS)
        work += _WORK_A_FACTOR * table[0].size * 2**dimension + 500
        lane_bytes += block_bytes * table.shape[2]
        reverse_bytes += block_bytes * table[0].size
    return Factor(
        CycleSpace(request.states.bias[spins], tree, trim(lookups), tuple(groups)),
        f"enumerates up to 2^{basis.dimensions.max(initial=0)} even subhypergraphs a component",
        work=work + 15 * len(terms),
        lane_bytes=lane_bytes + 64 * len(terms),
        reverse_bytes=reverse_bytes + 256 * len(terms),
        table_bytes=32 * len(terms),
        launches=sum(
            (len(group.strands) / unroll + 2) * 2 ** max(group.dimension - _BLOCK_BITS, 0) for group in groups
        ),
    )


def propose(request: Request, budget: float) -> Proposal:
    require_recursion(request)
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
