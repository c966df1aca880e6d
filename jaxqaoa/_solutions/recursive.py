"""Recursive QAOA (Bravyi, Kliesch, Koenig and Tang)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz, on_qubits
from jaxqaoa._ansatz.circuit import circuit_of
from jaxqaoa._ansatz.noise import Noise, checked_noise
from jaxqaoa._ansatz.pauli import PauliMixer
from jaxqaoa._ansatz.product_mixer import ProductMixer
from jaxqaoa._ansatz.xy import XYMixer
from jaxqaoa._errors import InputError, TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator, evaluator_of, source_of
from jaxqaoa._evaluation.spec import Limits, Spec, method_named
from jaxqaoa._numerics.arrays import require_host
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._objectives.named import CVaR, Gibbs, OptimumProbability, name_of
from jaxqaoa._problem.cost import hypergraph_of, without_offset
from jaxqaoa._problem.feasibility import penalty_layers
from jaxqaoa._problem.hypergraph import Hypergraph, bits_of
from jaxqaoa._problem.problem import Problem, assemble, require_problem
from jaxqaoa._progress import Bar, showing
from jaxqaoa._records.record import record_of
from jaxqaoa._results.training import TrainResult
from jaxqaoa._solutions.solution import (
    MOST_ENUMERATED,
    FixedTerm,
    Solution,
    best_bits,
    best_of,
    is_enumerable,
    reaches_goal,
    solution_of,
    true_cost,
)
from jaxqaoa._training import scan
from jaxqaoa._training.train import train

# Correlations this close are equal by symmetry, and the seed chooses among them.
_TIE = 1e-9
# The first optimum lies within this many typical γ.
_FIRST_OPTIMUM = 2.5
_MOST_BITS_OF_ENDINGS = 2**22
_STANDARD = ProductMixer()


def _substituted(problem: Problem, qubit: int, other: int | None, sign: int) -> Problem:
    """With `Z_qubit = sign × Z_other`. The qubit stays, without terms."""
    terms = hypergraph_of(problem)
    is_hit = terms.qubits == qubit
    signs = np.where(np.bincount(terms.owners, is_hit, len(terms)) > 0, sign, 1)
    if other is None:
        orders = np.bincount(terms.owners[~is_hit], minlength=len(terms))
        moved = Hypergraph(terms.qubit_count, np.append(0, np.cumsum(orders)), terms.qubits[~is_hit])
    else:
        moved = Hypergraph(terms.qubit_count, terms.starts, np.where(is_hit, other, terms.qubits))
    weights, phase = signs * problem.weights, signs * problem.phase_weights
    return assemble(problem.variables, moved, weights, problem.sense, problem.offset, (), phase)


def _without_idle(problem: Problem, rounding: float) -> Problem:
    """Without the terms that have cancelled, and the variables that are then in none."""
    kept = np.flatnonzero((np.abs(problem.weights) > rounding) | (np.abs(problem.phase_weights) > rounding))
    terms = hypergraph_of(problem).select(kept)
    active, qubits = np.unique(terms.qubits, return_inverse=True)
    labels, terms = (
        [problem.variables[qubit] for qubit in active],
        Hypergraph(len(active), terms.starts, qubits),
    )
    return assemble(
        labels, terms, problem.weights[kept], problem.sense, problem.offset, (), problem.phase_weights[kept]
    )


def _trained(
    evaluator: Evaluator, seed: int, starts: int | None, steps: int | None, objective: Any
) -> TrainResult:
    source, gamma_range = source_of(evaluator), None
    if scan.applies(source):
        # Later optima may be higher, but their correlations no longer reflect the couplings.
        stop = _FIRST_OPTIMUM * source.scales.typical_gamma
        gamma_range, starts = (0.0 if source.scales.is_even else -stop, stop), starts or 1
    return train(
        evaluator, seed=seed, starts=starts, steps=steps, objective=objective, gamma_range=gamma_range
    )


@explaining_lack_of_memory
def recursive(
    problem: Problem,
    ansatz: Ansatz = _STANDARD,
    *,
    cutoff: int = 8,
    seed: int = 0,
    starts: int | None = None,
    steps: int | None = None,
    objective: CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array] | None = None,
    method: str = "auto",
    memory_limit: int | str | None = None,
    plan_for: str | None = None,
    noise: Noise | None = None,
    progress: bool | None = None,
    **options: float | None,
) -> Solution:
    """Runs recursive QAOA.

    Each step trains the angles, finds the term with the largest `|<Z_e>|`, and fixes it to the sign of that
    correlation. This removes one variable.

    Args:
        problem: A problem without constraints, whose terms have at most two variables.
        ansatz: A product mixer, or the Grover mixer.
        cutoff: The recursion stops at this many variables, and then tries all their assignments.
        seed: The seed of the starts, and of the choice among equal correlations.
        starts: As in `train`.
        steps: As in `train`.
        objective: The objective that each step trains, as in `train`. A function must take
            `evaluator, angles`.
        method: As in `compile`.
        memory_limit: As in `compile`.
        plan_for: As in `compile`.
        noise: As in `compile`. Each qubit keeps its own rates when others are removed.
        progress: As in `train`.
        **options: As in `compile`.

    Returns:
        A `Solution`, whose `steps` list the terms that were fixed.

    >>> jq.recursive(jq.maxcut(nx.cycle_graph(12))).cost
    12.0
    """
    require_host("recursive")
    require_problem(problem)
    if isinstance(ansatz, PauliMixer | XYMixer):
        raise InputError(
            f"recursive QAOA removes variables, which {type(ansatz).__name__} ties together; use a product "
            "mixer, and for constraints problem.penalized() (--penalized)"
        )
    if problem.constraints:
        raise InputError(
            "recursive QAOA would leave the feasible states; pass problem.penalized() (--penalized)"
        )
    spec = Spec(
        circuit_of(problem, ansatz, noise), method_named(method, options), Limits(memory_limit, plan_for)
    )
    if spec.circuit.amplitudes is not None:
        raise InputError("recursive QAOA removes variables, which a State ties together; use a ProductState")
    if (order := hypergraph_of(problem).max_order) > 2:
        raise InputError(f"problem must have terms of at most two variables, and one has {order}")
    if _checks.integer("cutoff", cutoff, 0) > MOST_ENUMERATED + 6:
        raise TooLargeError(
            f"cutoff={cutoff} would enumerate 2^{cutoff} states; the limit is {MOST_ENUMERATED + 6}"
        )
    trained_for = "" if (name := name_of(objective)) == "expectation" else f" for {name}"
    rng = np.random.default_rng(_checks.integer("seed", seed, 0))
    place = {label: qubit for qubit, label in enumerate(problem.variables)}
    rounding = 1e-14 * float(np.abs(problem.weights).max(initial=0))
    rest, fixed, is_exact = _without_idle(without_offset(problem), rounding), [], True
    methods: set[str] = set()
    notes: list[str] = []
    with showing(progress), Bar("recursive", "variable", max(len(rest.variables) - cutoff, 0)) as bar:
        while (count := len(rest.variables)) > cutoff and rest.weights.any():
            qubits = np.array([place[label] for label in rest.variables])
            own = checked_noise(noise and on_qubits(noise, qubits), count)
            evaluator = evaluator_of(
                spec.with_circuit(problem=rest, ansatz=on_qubits(ansatz, qubits), noise=own)
            )
            result = _trained(evaluator, seed, starts, steps, objective)
            correlations = np.asarray(evaluator.correlations(result.angles), float)
            term = rng.choice(np.flatnonzero(np.abs(correlations) >= np.abs(correlations).max() - _TIE))
            *kept, eliminated = hypergraph_of(rest).select(np.array([term])).qubits.tolist()
            sign, labels = (
                1 if correlations[term] > 0 else -1,
                [rest.variables[x] for x in (*kept, eliminated)],
            )
            fixed.append(
                FixedTerm(tuple(labels), sign, labels[-1], float(correlations[term]), result.expectation)
            )
            rest = _without_idle(_substituted(rest, eliminated, kept[0] if kept else None, sign), rounding)
            is_exact &= result.exact
            methods.add(result.method)
            notes += record_of(result).approximation_notes
            bar.advance(count - max(len(rest.variables), cutoff))
    left, is_open = [place[label] for label in rest.variables], rest.weights.any()
    endings = best_bits(rest)[None] if is_open else np.zeros((1, len(left)), np.int8)
    # Under a weak penalty, the best ending may be infeasible where another is not.
    if is_open and penalty_layers(problem) and 2 ** len(left) * len(place) <= _MOST_BITS_OF_ENDINGS:
        endings = np.vstack([endings, bits_of(np.arange(2 ** len(left)), len(left))])
    candidates = np.zeros((len(endings), len(place)), np.int8)
    candidates[:, left] = endings
    for step in reversed(fixed):
        others = sum(candidates[:, place[label]] for label in step.term[:-1])
        candidates[:, place[step.eliminated]] = (step.sign < 0) ^ others
    bits = best_of(problem, candidates)
    optimum = true_cost(problem, best_bits(problem)) if is_enumerable(problem) else None
    found_by = (
        f"recursive QAOA{trained_for} in {len(fixed)} steps, then enumerating {len(rest.variables)} variables"
    )
    reaches = not fixed or reaches_goal(problem, bits, fixed[0].expectation)
    fixed = [step._replace(expectation=problem.offset + step.expectation) for step in fixed]
    return solution_of(
        problem,
        bits,
        optimum,
        found_by=found_by,
        steps=tuple(fixed),
        exact=is_exact,
        noise=spec.circuit.noise,
        method="+".join(sorted(methods)) or "enumeration",
        expectation=fixed[0].expectation if fixed else None,
        reaches_expectation=reaches,
        notes=tuple(dict.fromkeys(notes)),
    )
