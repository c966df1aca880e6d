"""With a shared γ, all states of one phase level keep one amplitude, so a layer costs `O(levels)`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.grover.levels import Enumeration, Finder
from jaxqaoa._methods.grover.polynomials import PolynomialElimination
from jaxqaoa._methods.protocol import Angles, OutOfReach, Proposal, Request, Unsuitable
from jaxqaoa._numerics.arrays import Table, materialize, matmul, pytree, static
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos

_WORK_A_LEVEL = 3
# Enumeration this quick is not worth a search for a contraction order.
_QUICK_WORK = 3e8


@pytree
class Spectrum:
    phases: Table
    shares: Table
    # For `<C>`, each level's mean cost. For a distribution, the distinct costs and each level's index.
    costs: Table
    cost_index: Table | None
    quantity: str = static()

    def __call__(self, angles: Angles) -> jax.Array:
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def layer(state: Split, angles: tuple) -> tuple[Split, None]:
            gamma, sin_beta, cos_beta = angles
            sine, cosine = sincos(self.phases[:, None] * gamma)
            state = state * Split(cosine, -sine)
            overlap = Split(matmul(self.shares, state.real), matmul(self.shares, state.imag))
            kick = materialize(Split(cos_beta - 1, -sin_beta) * overlap)
            return Split(state.real + kick.real, state.imag + kick.imag), None

        gamma, beta = angles["gamma"][:, 0], angles["beta"][:, 0]
        ones = jnp.ones((len(self.phases), gamma.shape[1]), gamma.dtype)
        state, layers = Split(ones, 0 * ones), (gamma, *sincos(beta))
        # Outside a scan, a grid over β shares the first layer's phases.
        state = (
            layer(state, tuple(x[0] for x in layers))[0]
            if len(gamma) == 1
            else lax.scan(layer, state, layers)[0]
        )
        gains = state.real**2 + state.imag**2
        if self.quantity == "expectation":
            return matmul(self.shares * self.costs, gains)
        if self.cost_index is None:
            return self.shares[:, None] * gains
        return jax.ops.segment_sum(self.shares[:, None] * gains, self.cost_index, len(self.costs))


def _finder(request: Request, budget: float) -> Finder:
    finders, refusals = [], []
    for kind in (Enumeration, functools.partial(PolynomialElimination, budget=budget)):
        try:
            finder = kind(request)
        except OutOfReach as refusal:
            refusals.append(str(refusal))
            continue
        if finder.memory > request.memory_limit:
            refusals.append(f"{finder.summary} need {format_bytes(finder.memory)}")
        elif finder.work < _QUICK_WORK:
            return finder
        else:
            finders.append(finder)
    if not finders:
        raise OutOfReach(", and ".join(refusals))
    return min(finders, key=lambda finder: finder.work)


def propose(request: Request, budget: float) -> Proposal:
    request.require(grover=True, whole_distribution=True)
    if request.ansatz.multi_angle:
        raise Unsuitable("needs one γ for all terms")
    if request.quantity in ("correlations", "magnetizations"):
        raise Unsuitable("knows levels, not single terms")
    finder = _finder(request, budget)
    levels = functools.cache(finder.levels)

    def build() -> Spectrum:
        phases, shares, costs = levels()
        cost_index = None
        if finder.is_joint:
            costs, cost_index = np.unique(costs, return_inverse=True)
        return Spectrum(phases, shares, costs, cost_index, request.quantity)

    shares, depth = request.states.probabilities, request.ansatz.depth
    return Proposal(
        build,
        f"at most {finder.most_levels:,.0f} {finder.summary}",
        work=_WORK_A_LEVEL * depth * (finder.most_levels + 4),
        point_bytes=64 * finder.most_levels + 32 * depth,
        gradient_bytes=(128 + 16 * depth) * (finder.most_levels + 4),
        table_bytes=finder.memory,
        setup_work=finder.work,
        smallest_share=float(np.where(shares > 0, shares, 1).min(axis=1).prod()),
        to_bits=lambda drawn, rng: finder.draw(levels().phases[drawn], rng),
    )
