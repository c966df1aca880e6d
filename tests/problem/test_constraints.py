import itertools
import math

import dimod
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import jaxqaoa as jq
from tests.dense import Dense
from tests.helpers import assert_close, assert_matches_dense, random_angles, random_problem, random_state

COST = random_problem(7, [3, 6, 1], integer=True, own_phase=False)
GROUPS = COST.subject_to(jq.exactly(2, [0, 1, 2, 3]), jq.exactly(1, [4, 5, 6]))
BUDGET = COST.subject_to(jq.Constraint({0: 1.5, 1: 2, 2: -0.5, 4: 1, 6: 3}, 1, 4))
CONFLICTS = jq.independent_set(nx.petersen_graph(), constrained=True)

# Coefficients, the lower bound, and the distance to the upper one.
rules = st.tuples(
    st.dictionaries(st.integers(0, 4), st.sampled_from([-2, -1, 1, 1, 2, 3]), min_size=1),
    st.integers(-1, 2),
    st.sampled_from([0, 1, 2, 3, 99]),
)


def optima(problem, count):
    dense = Dense(problem, jq.GroverMixer())
    gains = np.where(dense.feasible, dense.costs if problem.sense == "max" else -dense.costs, -np.inf)
    return gains.max(), {tuple(bits[:count]) for bits in dense.bits[gains > gains.max() - 1e-9]}


@settings(max_examples=60)
@given(st.lists(rules, min_size=1, max_size=2), st.sampled_from(["max", "min"]), st.integers(0, 99))
def test_a_penalty_keeps_the_optima(constraints, sense, seed):
    free = random_problem(5, [3, 4], seed, own_phase=False, sense=sense)
    bits = Dense(free, jq.GroverMixer()).bits
    excess = [(sum(c * bits[:, u] for u, c in sums.items()) - low, width) for sums, low, width in constraints]
    feasible = np.all([(x >= 0) & (x <= width) for x, width in excess], axis=0)

    def constrained():
        return free.subject_to(*(jq.Constraint(sums, low, low + width) for sums, low, width in constraints))

    if not feasible.any():
        with pytest.raises(ValueError, match="no state"):
            constrained()
        return
    problem = constrained()
    assert (problem.is_feasible(bits) == feasible).all()
    penalized = problem.penalized()
    assert not penalized.constraints and penalized.variables[:5] == problem.variables
    (best, states), (wanted, wanted_states) = optima(penalized, 5), optima(problem, 5)
    assert best == pytest.approx(wanted) and states == wanted_states


@pytest.mark.parametrize(
    ("problem", "ansatz", "method"),
    [
        (GROUPS, jq.GroverMixer(3), "spectrum"),
        (BUDGET, jq.GroverMixer(2, initial_state=random_state(7)), "spectrum"),
        (CONFLICTS, jq.GroverMixer(2, threshold=2), "auto"),
        (BUDGET, jq.GroverMixer(2, multi_angle=True), "auto"),
        (random_problem(7, [3, 6], sense="min").subject_to(*BUDGET.constraints), jq.GroverMixer(2), "auto"),
        (random_problem(6, [3, 6], own_phase=False, sense="min"), jq.GroverMixer(2, threshold=0.1), "auto"),
        (GROUPS, jq.XYMixer(2), "auto"),
        (GROUPS, jq.XYMixer(1, "complete", steps=2), "auto"),
        (GROUPS, jq.XYMixer(2, [(3, 0), (5, 6), (0, 1)]), "auto"),
    ],
    ids=range(9),
)
@pytest.mark.first_case_is_quick(per="method")
def test_mixers_on_the_feasible_states_match_the_simulator(problem, ansatz, method):
    assert_matches_dense(jq.compile(problem, ansatz, method=method), terms=ansatz.depth == 3)


@pytest.mark.parametrize(
    ("problem", "ansatz"), [(GROUPS, jq.XYMixer(2)), (BUDGET, jq.GroverMixer(2, threshold=0.7))], ids=range(2)
)
@pytest.mark.first_case_is_quick
def test_distributions_and_shots_stay_on_the_feasible_states(problem, ansatz):
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    angles = random_angles(qaoa)
    assert_close(qaoa.distribution(angles), dense.distribution(angles))
    assert_close(qaoa.cvar(angles, 0.2), dense.cvar(angles, 0.2))
    assert_close(qaoa.correlations(angles), dense.correlations(angles))
    shots = qaoa.sample(angles, 100_000)
    assert problem.is_feasible(shots).all()
    shares = np.bincount(shots @ 2 ** np.arange(7)[::-1], minlength=128) / len(shots)
    assert_close(shares, dense.probabilities(angles), 0.006)
    solution = jq.round_solution(qaoa, angles)
    assert solution.feasible and solution.optimum == pytest.approx(dense.costs[dense.feasible].max())


def test_counting_reaches_past_any_list_of_states():
    ring = jq.compile(jq.independent_set(nx.cycle_graph(80), constrained=True), jq.GroverMixer())
    sizes, shares = ring.distribution({"gamma": 0.0, "beta": 0.0})
    counts = np.array([80 / (80 - k) * float(math.comb(80 - k, k)) for k in range(41)])
    assert_close(sizes, np.arange(41))
    np.testing.assert_allclose(shares, counts / counts.sum(), rtol=1e-10)
    shots = ring.sample({"gamma": 0.3, "beta": 1.0}, 2000)
    assert ring.problem.is_feasible(shots).all()
    assert_close(shots.sum(axis=1).mean(), ring.expectation({"gamma": 0.3, "beta": 1.0}), 0.3)


def test_the_threshold_can_be_chosen():
    chosen = jq.train(jq.compile(CONFLICTS, jq.GroverMixer(2, threshold="auto")))
    given = [jq.train(jq.compile(CONFLICTS, jq.GroverMixer(2, threshold=size))) for size in (2, 3)]
    assert_close(chosen.expectation, np.max([result.expectation for result in given]), 1e-7)


@pytest.mark.parametrize("ansatz", [jq.XYMixer(2, steps=2), jq.GroverMixer(2)], ids=str)
def test_circuits_prepare_dicke_states(ansatz):
    angles = {"gamma": np.array([0.3, -0.7]), "beta": np.array([0.9, 0.4])}
    state = Statevector(jq.to_qiskit(GROUPS, ansatz, angles)).reverse_qargs().data
    assert_close(abs(np.vdot(state, Dense(GROUPS, ansatz).state(angles))), 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jq.compile(GROUPS, jq.ProductMixer()), r"penalized\(\)"),
        (lambda: jq.compile(BUDGET, jq.XYMixer()), r"penalized\(\)"),
        (lambda: jq.compile(GROUPS, jq.XYMixer(pairs=[(0, 6)])), "joins two constraints"),
        (lambda: jq.compile(COST, jq.XYMixer()), "exactly"),
        (lambda: jq.recursive(CONFLICTS, jq.GroverMixer()), r"penalized\(\)"),
        (lambda: jq.to_qiskit(BUDGET, jq.GroverMixer()), "Dicke"),
        (lambda: jq.to_qiskit(COST, jq.GroverMixer(threshold=1)), "threshold"),
        (lambda: COST.subject_to(jq.Constraint({0: 1, 1: np.pi}, high=2)).penalized(), "common unit"),
        (lambda: COST.subject_to(jq.exactly(1, ["z"])), "'z'"),
    ],
)
def test_refusals_name_the_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_files_keep_the_constraints(tmp_path):
    jq.write(BUDGET, tmp_path / "budget.json")
    assert jq.read(tmp_path / "budget.json").fingerprint == BUDGET.fingerprint != COST.fingerprint


def test_a_constrained_quadratic_model_keeps_its_energies_and_feasible_states():
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(2 * a * b - 3 * c + a + 1)
    model.add_constraint(a + 2 * b + c + 1 <= 3)
    model.add_constraint(a + c >= 1)
    problem = jq.from_dimod(model)
    for bits in itertools.product([0, 1], repeat=3):
        sample = dict(zip(problem.variables, bits))
        assert problem.cost(bits) == pytest.approx(model.objective.energy(sample))
        assert problem.is_feasible(bits) == model.check_feasible(sample)
    model.add_constraint(dimod.Integer("crates") + a <= 3)
    with pytest.raises(ValueError, match="crates"):
        jq.from_dimod(model)


def feasible_states(*constraints):
    problem = jq.Problem({}, variables=range(3)).subject_to(*constraints)
    bits = list(itertools.product([0, 1], repeat=3))
    return ["".join(map(str, x)) for x, is_met in zip(bits, problem.is_feasible(bits)) if is_met]


@pytest.mark.parametrize("scale", [1e-12, 1e-3, 1, 7e5])
def test_the_tolerance_follows_the_scale_of_the_row(scale):
    def row(values, low, high):
        return jq.Constraint({k: scale * x for k, x in enumerate(values)}, scale * low, scale * high)

    assert feasible_states(row([0.666666666667] * 3, 2, 2)) == ["111"]
    assert feasible_states(row([0.333333333333] * 3, 1, 1)) == ["111"]
    assert feasible_states(row([1, 1, 1], 0.1 + 0.2 - 0.3, 0.1 + 0.2 - 0.3)) == ["000"]
    assert feasible_states(row([1, 1, 1], 1e-8, 2 - 1e-8)) == ["001", "010", "100"]


def test_whole_numbers_and_small_units_are_compared_exactly():
    assert feasible_states(jq.Constraint(dict.fromkeys(range(3), 2e14), 2e14 + 1, 6e14 - 1)) == [
        "011",
        "101",
        "110",
    ]
    assert feasible_states(jq.Constraint({0: 2e11, 1: 0.5, 2: 0.5}, 2e11, 2e11 + 0.4)) == ["100"]
    assert len(feasible_states(jq.Constraint({0: 1e-300}, -1e300, 1e300))) == 8


@settings(max_examples=100)
@given(st.lists(st.integers(-30, 30).filter(bool), min_size=2, max_size=3), st.integers(0, 7), st.booleans())
def test_a_bound_that_spins_meet_exactly_is_met(tenths, state, is_upper):
    spins = np.array(list(itertools.product([1, -1], repeat=len(tenths))))
    sums, model = spins @ tenths, dimod.ConstrainedQuadraticModel()
    total, bound = sum(x / 10 * dimod.Spin(k) for k, x in enumerate(tenths)), sums[state % len(sums)]
    model.add_constraint(total <= bound / 10 if is_upper else total == bound / 10)
    found = jq.from_dimod(model).is_feasible((1 - spins) // 2)
    assert (found == (sums <= bound if is_upper else sums == bound)).all()
