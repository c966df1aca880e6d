"""Finds the levels of commensurate weights by summing out spins over polynomials.

The coefficient of `x^d` is the probability of level `d`. Only non-negative numbers are added, so a
probability of `2^-n` keeps its full relative precision.

A constraint on a few bits is one more tensor, of zeros and ones. One on many is one more variable of the
polynomials, cut to its range, because a tensor for it would make every graph wide.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.paths import Path, Step, candidate_paths
from jaxqaoa._methods.contraction.program import parities
from jaxqaoa._methods.elimination.plan import spin_path
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, require_within
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.spectrum.levels import Finder, Levels, normalised
from jaxqaoa._methods.spectrum.polynomial_tensors import degree_count, monomials, multiply
from jaxqaoa._problem.constraints import without_unit
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.diagonal import mean_of
from jaxqaoa._progress import Bar

_MOST_COEFFICIENTS = 2**25
_SMALLEST_SHARE_LOG2 = -1000
# An imaginary part this small carries the mean cost, and its square is lost to rounding.
_COST_STEP = 2.0**-40
_ENTRIES_A_DRAW = 2**22
# Constraints on up to the first number of bits are tensors. So are those on up to the second, except for the
# widest few.
_FEW_BITS, _SOME_BITS, _FEW_VARIABLES = 4, 12, 2


class _Estimate(NamedTuple):
    work: float
    memory: float


class PolynomialElimination(Finder):
    def __init__(self, request: Request, budget: float) -> None:
        require_within(budget, rates.PLANNED_TERM * len(request.terms))
        super().__init__(request)
        self.scales = [self.phase, self.cost][: 1 + self.is_joint]
        if any(scale.tolerance for scale in self.scales):
            raise OutOfReach("the weights have no common unit")
        rows = sorted(
            (row for row in rows_of(request.circuit.problem) if row.binds), key=lambda row: -len(row.qubits)
        )
        wide = [
            len(row.qubits) > (_FEW_BITS if k < _FEW_VARIABLES and row.has_unit else _SOME_BITS)
            for k, row in enumerate(rows)
        ]
        self.counted, self.tabulated = (
            [row for row, x in zip(rows, wide) if x == own] for own in (True, False)
        )
        if rough := [row for row in self.counted if not row.has_unit]:
            problem = request.circuit.problem
            (constraint,) = (x for x, row in zip(problem.constraints, rows_of(problem)) if row is rough[0])
            ways = "round them to a few decimals, or pass problem.penalized(unbalanced=(a, b))"
            raise OutOfReach(f"{without_unit(constraint, 'counting needs')} ({ways})")
        lengths = [int(np.abs(scale.multiples).sum()) + 1 for scale in self.scales]
        self.most_levels = math.prod(lengths)
        lengths += [row.high - row.least + 1 for row in self.counted]
        if math.prod(lengths) > _MOST_COEFFICIENTS:
            raise OutOfReach(
                f"the weights{' and constraints' * any(wide)} allow about "
                f"2^{math.log2(math.prod(lengths)):.0f} levels"
            )
        self.lengths, shares = np.array(lengths), request.states.probabilities
        least = min(np.log2(np.where(shares > 0, shares, 1).min(axis=1)).sum(), -request.qubit_count)
        if request.quantity == "distribution" and least < _SMALLEST_SHARE_LOG2:
            raise OutOfReach(f"probabilities down to 2^{least:.0f} would underflow")
        self.needs_means = request.quantity == "expectation" and not self.cost_is_phase
        self.degrees = self._degrees()
        self.path = min(self._paths(), key=self._estimate)
        self.work, self.memory = self._estimate(self.path)
        if self.work > MAX_WORK:
            raise OutOfReach(f"elimination over polynomials would take {self.work:.1e} operations")
        self.summary = f"levels from elimination over polynomials at width {self.path.width}"

    def _degrees(self) -> np.ndarray:
        """`(terms + spins, 2, variables)`: where a term is +1 and -1, or a bit is 0 and 1."""
        terms = len(self.request.terms)
        degrees = np.zeros((terms + self.request.qubit_count, 2, len(self.lengths)), np.int64)
        for variable, scale in enumerate(self.scales):
            degrees[:terms, :, variable] = np.maximum(np.outer(scale.multiples, [1, -1]), 0)
        for variable, row in enumerate(self.counted, len(self.scales)):
            degrees[terms + row.qubits, :, variable] = np.maximum(np.outer(row.multiples, [-1, 1]), 0)
        return degrees

    def _paths(self) -> list[Path]:
        request, spins = self.request, np.arange(self.request.qubit_count)
        if not (self.counted or self.tabulated):
            return [spin_path(request, spins)]
        constraints = [tuple(row.qubits.tolist()) for row in self.tabulated]
        return candidate_paths(
            request.terms.lists() + [(spin,) for spin in spins.tolist()] + constraints + [(), ()]
        )

    def _estimate(self, path: Path) -> _Estimate:
        limits, plain = (
            self.lengths.tolist(),
            [[1] * len(self.lengths)] * (path.input_count - len(self.degrees)),
        )
        shapes = np.minimum(self.degrees.max(axis=1) + 1, limits).tolist() + plain
        counts = [math.prod(shape) for shape in shapes]
        filled, work = [min(count, 2) for count in counts], 0.0
        for (left, right, summed), kept in zip(path.steps, path.scopes[path.input_count :]):
            short, long = sorted((left, right), key=counts.__getitem__)
            shapes.append([min(a + b - 1, limit) for a, b, limit in zip(shapes[left], shapes[right], limits)])
            counts.append(math.prod(shapes[-1]))
            filled.append(min(counts[-1], filled[left] * filled[right]))
            work += 50_000 + (filled[short] + 2) * (
                10_000 + 2.0 ** len(kept) * (3 + len(summed)) * counts[long]
            )
        sizes = [
            8.0 * (1 + self.needs_means) * 2 ** len(scope) * count
            for scope, count in zip(path.scopes, counts)
        ]
        kept_bytes = sum(sizes if self.request.quantity == "sample" else sizes[: path.input_count])
        return _Estimate(work, 6 * max(sizes) + kept_bytes)

    def _inputs(self, probabilities: np.ndarray, tilt: np.ndarray | None) -> list[np.ndarray]:
        terms, tensors = len(self.request.terms), []
        for index, (scope, degrees) in enumerate(zip(self.path.scopes, self.degrees)):
            if index >= terms:
                values = probabilities[index - terms]
            else:
                values = np.ones(2) if tilt is None else 1 + 1j * tilt[index] * np.array([1, -1])
            own = parities(len(scope))
            tensors.append(monomials(degrees[own], values[own], self.lengths))
        constant = (1,) * len(self.lengths)
        for row in self.tabulated:
            sums = np.tensordot(row.multiples, np.indices((2,) * len(row.qubits)), 1)
            tensors.append(row.holds(sums).astype(float).reshape(sums.shape + constant))
        return [*tensors, np.ones(constant), np.ones(constant)]

    def _tensors(self, probabilities: np.ndarray, tilt: np.ndarray | None = None, keep: bool = False) -> list:
        """Every tensor of the path if `keep` is set; else only the last one is filled in."""
        path, tensors = self.path, self._inputs(probabilities, tilt)
        for (left, right, _), kept in zip(path.steps, path.scopes[path.input_count :]):
            found = multiply(
                tensors[left], path.scopes[left], tensors[right], path.scopes[right], kept, self.lengths
            )
            # The feasible states may be so rare that their weight would underflow.
            if (self.counted or self.tabulated) and 0 < (largest := found.real.max()) < 2.0**-32:
                found *= 2.0 ** -np.floor(np.log2(largest))
            tensors.append(found)
            if not keep:
                tensors[left] = tensors[right] = np.zeros(0)
        for variable, row in enumerate(self.counted, len(self.scales)):
            tensors[-1][(slice(None),) * variable + (slice(row.low - row.least),)] = 0
        return tensors

    def _by_level(self, probabilities: np.ndarray, tilt: np.ndarray | None = None) -> np.ndarray:
        return self._tensors(probabilities, tilt)[-1].sum(
            axis=tuple(range(len(self.scales), len(self.lengths)))
        )

    def levels(self) -> Levels:
        probabilities, weights = self.request.states.probabilities, self.request.weights
        step = _COST_STEP / (np.abs(weights).sum() or 1)
        result = self._by_level(probabilities, step * weights if self.needs_means else None)
        occurs = result.real
        if self.request.quantity == "distribution" and not probabilities.all():
            occurs = self._by_level(np.full_like(probabilities, 0.5))
        degrees = np.nonzero(occurs)
        values = [
            scale.unit * (2 * degree - (length - 1))
            for scale, degree, length in zip(self.scales, degrees, self.lengths)
        ]
        shares = result.real[degrees]
        costs = mean_of(result.imag[degrees], shares) / step if self.needs_means else values[-1]
        return normalised(Levels(values[0], shares, costs), self.request)

    def draw(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tensors, scopes = self._tensors(self.request.states.probabilities, keep=True), self.path.scopes
        bits = np.zeros((len(phases), self.request.qubit_count), np.int8)
        level = np.rint((phases / self.phase.unit + self.lengths[0] - 1) / 2).astype(np.int64)
        sums = np.concatenate(
            [
                _drawn(tensors[-1][level[x]].reshape(len(level[x]), -1), rng)
                for x in _blocks(len(level), tensors[-1][0].size)
            ]
        )
        flat = level * tensors[-1][0].size + sums
        degrees = {len(tensors) - 1: np.stack(np.unravel_index(flat, tensors[-1].shape), axis=1)}
        with Bar("sample", "step", len(self.path.steps)) as bar:
            for tensor, step in reversed(list(enumerate(self.path.steps, self.path.input_count))):
                if degree_count(tensors[step.left], scopes[step.left]) > degree_count(
                    tensors[step.right], scopes[step.right]
                ):
                    step = Step(step.right, step.left, step.summed)
                wanted, left = degrees.pop(tensor), tensors[step.left]
                options = np.argwhere(left.any(axis=tuple(range(len(scopes[step.left])))))
                blocks = _blocks(len(bits), len(options) << len(step.summed))
                degrees[step.left] = np.concatenate(
                    [self._split(step, tensors, options, bits[x], wanted[x], rng) for x in blocks]
                )
                degrees[step.right] = wanted - degrees[step.left]
                bar.advance()
        return bits

    def _split(
        self,
        step: Step,
        tensors: list,
        options: np.ndarray,
        bits: np.ndarray,
        wanted: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Undoes one step: draws its summed bits into `bits`, and returns the left tensor's degrees."""
        settings = np.arange(2 ** len(step.summed))[:, None]

        def entries(tensor: int, degrees: np.ndarray) -> np.ndarray:
            scope: Scope = self.path.scopes[tensor]
            index = [
                (settings >> step.summed.index(v)) & 1 if v in step.summed else bits[:, v, None, None]
                for v in scope
            ]
            inside = ((degrees >= 0) & (degrees < tensors[tensor].shape[len(scope) :])).all(axis=-1)
            return tensors[tensor][(*index, *(np.moveaxis(degrees, -1, 0) * inside))] * inside

        odds = entries(step.left, options) * entries(step.right, wanted[:, None, None] - options)
        setting, option = np.divmod(_drawn(odds.reshape(len(bits), -1), rng), len(options))
        bits[:, list(step.summed)] = (setting[:, None] >> np.arange(len(step.summed))) & 1
        return options[option]


def _blocks(shots: int, entries_each: int) -> list[slice]:
    size = max(1, _ENTRIES_A_DRAW // entries_each)
    return [slice(first, first + size) for first in range(0, shots, size)]


def _drawn(odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row."""
    cumulative = np.cumsum(odds, axis=1)
    return (cumulative < (1 - rng.random((len(odds), 1))) * cumulative[:, -1:]).sum(axis=1)
