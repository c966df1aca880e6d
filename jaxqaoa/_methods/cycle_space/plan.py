"""`T` as the paper's sum over even subhypergraphs `H` of `Π_{e∉H} cos θ_e Π_{e∈H} i sin θ_e`.

A biased spin is one more one-qubit term, with the factors 1 and `cos ω`. Terms that lie in the same
basis elements always appear together, so they are multiplied first, as one strand.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods import rates
from jaxqaoa._methods.grover.recursion import Estimate, Factor, propose_recursion
from jaxqaoa._methods.padding.ladder import padded_size
from jaxqaoa._methods.padding.tables import padded_tree
from jaxqaoa._methods.products import ROW_WIDTH, ProductTree, multiply_rows, plan_products, trim
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take
from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.indexing import classify, pad, run_starts
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.even_basis import even_basis, term_components
from jaxqaoa._problem.hypergraph import Hypergraph

# The work of a term, and of a strand's factor in one even subhypergraph.
_CYCLE_TERM, _CYCLE_FACTOR = 15, 3
MAX_DIMENSION = 30
_BLOCK_BITS = 10
_GPU_UNROLL = 5
_LEAST_DIMENSION = 6


@pytree
class Components:
    """Components of one dimension: their strands and the strands' masks, as `(strand, component)`."""

    strands: Table
    masks: Table
    # Under padding, each component's own share of the `2^dimension` subsets, which repeat its sum.
    shares: Table | None
    dimension: int = static()

    def __call__(self, absent: jax.Array, present: jax.Array, unroll: int) -> jax.Array:
        block = 2 ** min(self.dimension, _BLOCK_BITS)
        factors = materialize((take(absent, self.strands), take(present, self.strands)))
        count, points = factors[0].shape[1:]

        @jax.checkpoint
        def add_block(total: jax.Array, first: jax.Array) -> tuple[jax.Array, None]:
            subsets = first + jnp.arange(block, dtype=jnp.int32)

            def multiply(running: jax.Array, strand: tuple) -> tuple[jax.Array, None]:
                mask, if_absent, if_present = strand
                bit = (lax.population_count(subsets[:, None] & mask) & 1).astype(absent.dtype)[:, :, None]
                # Under a reverse pass, the broadcasts of `jnp.where` would be hoisted out of the loop and
                # stored.
                return running * (bit * if_present + (1 - bit) * if_absent), None

            ones = jnp.ones((block, count, points), total.dtype)
            return total + lax.scan(multiply, ones, (self.masks, *factors), unroll=unroll)[0].sum(
                axis=0
            ), None

        firsts = jnp.arange(0, 2**self.dimension, block, dtype=jnp.int32)
        sums = lax.scan(add_block, jnp.zeros((count, points), present.dtype), firsts)[0]
        return jnp.prod(sums if self.shares is None else self.shares[:, None] * sums, axis=0)


@pytree
class CycleSpace:
    biases: Table
    # Strand 0 is empty, and strand 1 holds the terms that are in no even subhypergraph.
    strand_tree: ProductTree
    strand_lookups: Table
    groups: tuple[Components, ...]
    # Strands that one kernel multiplies.
    unroll: int = static()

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
            value = value * group(absent, present, self.unroll)
        return value

    def estimate(self, terms: int, target: Target) -> Estimate:
        terms += len(self.biases)
        work, point_bytes, reverse_bytes, launches = (
            _CYCLE_TERM * terms,
            64.0 * terms,
            256.0 * terms,
            0.0,
        )
        for group in self.groups:
            rows, columns = group.strands.shape
            block_bytes = 32 * 2 ** min(group.dimension, _BLOCK_BITS)
            work += _CYCLE_FACTOR * rows * columns * 2**group.dimension + rates.SMALL_STEP
            point_bytes += block_bytes * columns
            reverse_bytes += block_bytes * rows * columns
            launches += (rows / self.unroll + 2) * 2 ** max(group.dimension - _BLOCK_BITS, 0)
        return Estimate(work, point_bytes, reverse_bytes, 32 * terms, launches)

    def padded(self, terms: int, size: int) -> "CycleSpace":
        biases = padded_size(len(self.biases), size) if len(self.biases) else 0
        total = size + biases
        levels = [total >> level for level in range(1, (total - 1).bit_length() // 2 + 1)]
        tree, places = padded_tree(
            self.strand_tree, (1 + terms, len(self.biases)), (1 + size, biases), levels
        )
        lookups = pad(pad(places[self.strand_lookups], ROW_WIDTH), total + 2, 1)
        return CycleSpace(pad(self.biases, biases), tree, lookups, (_as_one_group(self),), self.unroll)


def _as_one_group(part: CycleSpace) -> Components:
    """Joins the components for padding. Each repeats its sum over the subsets of the largest dimension."""
    largest = max([0, *(group.dimension for group in part.groups)])
    dimension = max(_LEAST_DIMENSION, largest + largest % 2)
    # A graph with d independent cycles has fewer than 3d strands.
    rows = max([1, *(len(group.strands) for group in part.groups)])
    rows = 3 * dimension if rows <= 3 * dimension else padded_size(rows)
    own = [group.dimension for group in part.groups for _ in range(group.strands.shape[1])]
    columns = padded_size(len(own), 1)
    tables = [pad(np.stack([group.strands, group.masks]), rows, 1) for group in part.groups]
    strands, masks = pad(np.concatenate([np.zeros((2, rows, 0), np.int32), *tables], axis=2), columns, 2)
    return Components(strands, masks, 2.0 ** (pad(np.array(own, int), columns) - dimension), dimension)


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
    components = np.pad(basis.component, (1, 0)) * (masks != 0)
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

    def group_of(members: np.ndarray, dimension: int) -> Components:
        own, column = np.unique(component[members], return_inverse=True)
        table = np.zeros((2, int(slot[members].max()) + 1, len(own)), np.int32)
        table[:, slot[members], column] = strands[members] + 1, mask[members]
        return Components(table[0], table[1], None, dimension)

    dimensions, unroll = basis.dimensions[component], _GPU_UNROLL if request.target.is_gpu else 1
    groups = tuple(group_of(dimensions == each, each) for each in np.unique(dimensions).tolist())
    return Factor(
        CycleSpace(request.states.bias[spins], tree, trim(lookups), groups, unroll),
        f"enumerates up to 2^{basis.dimensions.max(initial=0)} even subhypergraphs per component",
    )


def propose(request: Request) -> Proposal:
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
