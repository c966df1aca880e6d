"""Finds the levels of commensurate weights by summing out spins over polynomials.

The coefficient of `x^d` is the probability of level `d`. Only non-negative numbers are added, so a
probability of `2^-n` keeps its full relative precision.
"""

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.paths import Step
from jaxqaoa._methods.contraction.program import parities
from jaxqaoa._methods.grover.elimination import PLANNING_WORK_A_TERM, spin_path
from jaxqaoa._methods.grover.levels import Finder, Levels, mean_of
from jaxqaoa._methods.protocol import MAX_WORK, OutOfReach, Request, require_within

_MOST_LEVELS = 2**24
_SMALLEST_SHARE_LOG2 = -1000
# An imaginary part this small carries the mean cost, and its square is lost to rounding.
_COST_STEP = 2.0**-40
_ENTRIES_A_DRAW = 2**22


def _arranged(tensor: np.ndarray, scope: Scope, *groups: Scope) -> np.ndarray:
    """The tensor with one axis for each group of variables, and then the degree."""
    axes = [scope.index(variable) for group in groups for variable in group]
    return tensor.transpose(*axes, -1).reshape(*(2 ** len(group) for group in groups), -1)


def _multiply(
    first: np.ndarray, first_scope: Scope, second: np.ndarray, second_scope: Scope, kept: Scope
) -> np.ndarray:
    if first.shape[-1] > second.shape[-1]:
        return _multiply(second, second_scope, first, first_scope, kept)
    # A variable of one tensor alone is summed first.
    shared = tuple(variable for variable in first_scope if variable in second_scope)
    batch, summed = (tuple(v for v in shared if (v in kept) == stays) for stays in (True, False))
    own = [tuple(v for v in scope if v in kept and v not in shared) for scope in (first_scope, second_scope)]
    lone = [
        tuple(v for v in scope if v not in kept and v not in shared) for scope in (first_scope, second_scope)
    ]
    left = _arranged(first, first_scope, lone[0], batch, own[0], summed).sum(axis=0)
    right = _arranged(second, second_scope, lone[1], batch, summed, own[1]).sum(axis=0)
    length = right.shape[-1]
    product = np.zeros(
        (*left.shape[:2], right.shape[2], left.shape[-1] + length - 1), np.result_type(left, right)
    )
    for degree in np.flatnonzero(left.any(axis=(0, 1, 2))):
        part = left[..., degree] @ right.reshape(*right.shape[:2], -1)
        product[..., degree : degree + length] += part.reshape(*product.shape[:3], length)
    scope = batch + own[0] + own[1]
    return product.reshape(*(2,) * len(scope), -1).transpose(*map(scope.index, kept), -1)


class PolynomialElimination(Finder):
    def __init__(self, request: Request, budget: float) -> None:
        require_within(budget, PLANNING_WORK_A_TERM * len(request.terms))
        super().__init__(request)
        if self.phase.tolerance or (self.is_joint and self.cost.tolerance):
            raise OutOfReach("the weights have no common unit")
        # A joint level is one number with the phase as its high digit and the cost as its low one.
        self.base = int(np.abs(self.cost.multiples).sum()) + 1 if self.is_joint else 1
        self.most_levels = (np.abs(self.phase.multiples).sum() + 1) * self.base
        if self.most_levels > _MOST_LEVELS:
            raise OutOfReach(f"the weights allow {self.most_levels:.1e} levels")
        shares = request.states.probabilities
        least = min(np.log2(np.where(shares > 0, shares, 1).min(axis=1)).sum(), -request.qubit_count)
        if request.quantity == "distribution" and least < _SMALLEST_SHARE_LOG2:
            raise OutOfReach(f"probabilities down to 2^{least:.0f} would underflow")
        # Each term's degree where `Z_e` is +1, and where it is -1.
        self.degrees = np.maximum(np.outer(self.phase.multiples, [1, -1]), 0).astype(np.int64) * self.base
        if self.is_joint:
            self.degrees += np.maximum(np.outer(self.cost.multiples, [1, -1]), 0).astype(np.int64)
        self.path = spin_path(request, np.arange(request.qubit_count))
        self._estimate()
        if self.work > MAX_WORK:
            raise OutOfReach(f"elimination over polynomials would take {self.work:.1e} operations")
        self.summary = f"levels from elimination over polynomials at width {self.path.width}"

    def _estimate(self) -> None:
        path = self.path
        lengths = (self.degrees.max(axis=1) + 1).tolist()
        filled = [2] * len(lengths) + [1] * (path.input_count - len(lengths))
        lengths += [1] * (path.input_count - len(lengths))
        self.work = 0.0
        for (left, right, summed), kept in zip(path.steps, path.scopes[path.input_count :]):
            short, long = sorted((left, right), key=lengths.__getitem__)
            lengths.append(lengths[left] + lengths[right] - 1)
            filled.append(min(lengths[-1], filled[left] * filled[right]))
            self.work += 50_000 + (filled[short] + 2) * (
                5000 + 2.0 ** len(kept) * (3 + len(summed)) * lengths[long]
            )
        sizes = [16.0 * 2 ** len(scope) * length for scope, length in zip(path.scopes, lengths)]
        self.memory = 4 * max(sizes) + sum(
            sizes if self.request.quantity == "sample" else sizes[: path.input_count]
        )

    def _tensors(self, probabilities: np.ndarray, tilt: np.ndarray | None = None, keep: bool = False) -> list:
        """Every tensor of the path if `keep` is set; else only the last one is filled in."""
        path, tensors = self.path, []
        for term, (scope, degrees) in enumerate(zip(path.scopes, self.degrees)):
            values = np.zeros((2, degrees.max() + 1), float if tilt is None else complex)
            values[[0, 1], degrees] = 1 if tilt is None else 1 + 1j * tilt[term] * np.array([1, -1])
            tensors.append(values[parities(len(scope))].reshape(*(2,) * len(scope), -1))
        tensors += [*probabilities[:, :, None], np.ones(1), np.ones(1)]
        for (left, right, _), kept in zip(path.steps, path.scopes[path.input_count :]):
            tensors.append(
                _multiply(tensors[left], path.scopes[left], tensors[right], path.scopes[right], kept)
            )
            if not keep:
                tensors[left] = tensors[right] = np.zeros(0)
        return tensors

    def levels(self) -> Levels:
        probabilities, weights = self.request.states.probabilities, self.request.weights
        needs_means = self.request.quantity == "expectation" and not self.cost_is_phase
        step = _COST_STEP / (np.abs(weights).sum() or 1)
        result = self._tensors(probabilities, step * weights if needs_means else None)[-1]
        occurs = result.real
        if self.request.quantity == "distribution" and not probabilities.all():
            occurs = self._tensors(np.full_like(probabilities, 0.5))[-1]
        degree = np.flatnonzero(occurs)
        shares = result.real[degree]
        phases = self.phase.unit * (2 * (degree // self.base) - np.abs(self.phase.multiples).sum())
        if self.is_joint:
            return Levels(phases, shares, self.cost.unit * (2 * (degree % self.base) - (self.base - 1)))
        return Levels(phases, shares, mean_of(result.imag[degree], shares) / step if needs_means else phases)

    def draw(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tensors = self._tensors(self.request.states.probabilities, keep=True)
        bits = np.zeros((len(phases), self.request.qubit_count), np.int8)
        total = np.rint((phases / self.phase.unit + np.abs(self.phase.multiples).sum()) / 2).astype(np.int64)
        degrees = {len(tensors) - 1: total}
        for tensor, step in reversed(list(enumerate(self.path.steps, self.path.input_count))):
            if tensors[step.left].shape[-1] > tensors[step.right].shape[-1]:
                step = Step(step.right, step.left, step.summed)
            wanted = degrees.pop(tensor)
            shots = max(1, _ENTRIES_A_DRAW // (tensors[step.left].shape[-1] << len(step.summed)))
            blocks = (slice(first, first + shots) for first in range(0, len(bits), shots))
            degrees[step.left] = np.concatenate(
                [self._split(step, tensors, bits[b], wanted[b], rng) for b in blocks]
            )
            degrees[step.right] = wanted - degrees[step.left]
        return bits

    def _split(
        self, step: Step, tensors: list, bits: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Undoes one step: draws its summed bits into `bits`, and returns the left tensor's degree."""
        settings = np.arange(2 ** len(step.summed))[:, None]
        length = tensors[step.left].shape[-1]

        def entries(tensor: int, degree: np.ndarray) -> np.ndarray:
            index = [
                (settings >> step.summed.index(v)) & 1 if v in step.summed else bits[:, v, None, None]
                for v in self.path.scopes[tensor]
            ]
            inside = (degree >= 0) & (degree < tensors[tensor].shape[-1])
            return tensors[tensor][(*index, degree * inside)] * inside

        odds = entries(step.left, np.arange(length)) * entries(
            step.right, wanted[:, None, None] - np.arange(length)
        )
        cumulative = np.cumsum(odds.reshape(len(bits), -1), axis=1)
        threshold = (1 - rng.random((len(bits), 1))) * cumulative[:, -1:]
        setting, degree = np.divmod((cumulative < threshold).sum(axis=1), length)
        bits[:, list(step.summed)] = (setting[:, None] >> np.arange(len(step.summed))) & 1
        return degree
