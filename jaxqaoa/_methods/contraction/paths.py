"""Finds a cheap sequence of pairwise contractions that reduces a network to a number."""

import functools
import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from jaxqaoa._methods.contraction.orders import Rule, Scope, around_busiest, greedy_order, sweep_width
from jaxqaoa._methods.protocol.proposal import OutOfReach

MAX_WIDTH = 26
_MOST_TENSORS_TO_REFINE, _TENSORS_A_PART = 1500, 5000
# Refining takes as long as some 200 greedy searches, and saves up to a tenth of the work.
_SEARCHES_WORTH_REFINING = 3000


class Step(NamedTuple):
    left: int
    right: int
    summed: Scope


class Path:
    """Tensors are numbered as they arise, first the inputs and then one per step. The last is the result."""

    def __init__(self, inputs: Sequence[Scope]) -> None:
        self.input_count = len(inputs)
        self.scopes = list(inputs)
        self.steps: list[Step] = []
        self.entries = 0.0
        self.width = max(map(len, inputs))
        self._holders = Counter(variable for scope in inputs for variable in scope)

    def join(self, left: int, right: int) -> int:
        """Multiplies two tensors, and sums out the variables that no other tensor has."""
        if len(self.scopes[left]) < len(self.scopes[right]):
            left, right = right, left
        union = list(self.scopes[left])
        for variable in self.scopes[right]:
            if variable in self.scopes[left]:
                self._holders[variable] -= 1
            else:
                union.append(variable)
        summed = tuple(variable for variable in union if self._holders[variable] == 1)
        self.scopes.append(tuple(variable for variable in union if variable not in summed))
        self.steps.append(Step(left, right, summed))
        width = len(union) - bool(summed)
        self.entries += 2.0**width * (2 if len(summed) > 1 else 1)
        self.width = max(self.width, width)
        return len(self.scopes) - 1

    def join_all(self, tensors: list[int]) -> int:
        """Joins the smallest tensors first, and tensors of equal size as a balanced tree."""
        heap = sorted((len(self.scopes[tensor]), tensor) for tensor in tensors)
        while len(heap) > 1:
            joined = self.join(heapq.heappop(heap)[1], heapq.heappop(heap)[1])
            heapq.heappush(heap, (len(self.scopes[joined]), joined))
        return heap[0][1]


def _path_of_order(inputs: Sequence[Scope], order: list[int], in_turn: bool = False) -> Path:
    """With `in_turn`, the numbers that are left are multiplied one by one, not as a balanced tree."""
    path, turn = Path(inputs), {variable: index for index, variable in enumerate(order)}
    buckets: dict[int, list[int]] = defaultdict(list)

    def place(tensor: int, after: int) -> None:
        later = (turn[variable] for variable in path.scopes[tensor] if turn[variable] > after)
        buckets[min(later, default=len(order))].append(tensor)

    for tensor in range(len(inputs)):
        place(tensor, -1)
    for index in range(len(order)):
        if index in buckets:
            place(path.join_all(buckets.pop(index)), index)
    if in_turn:
        functools.reduce(path.join, buckets[len(order)])
    else:
        path.join_all(buckets[len(order)])
    return path


def _refined(path: Path) -> Path:
    """The path with its costliest subtrees reordered by cotengra.

    cotengra's own greedy search is no help: with variables shared by many tensors it loses to `greedy_order`.
    """
    import cotengra

    inputs = path.scopes[: path.input_count]
    sizes = {variable: 2 for scope in inputs for variable in scope}
    tree = cotengra.ContractionTree.from_path(inputs, (), sizes, ssa_path=[step[:2] for step in path.steps])
    refined = Path(inputs)
    for left, right in tree.subtree_reconfigure(subtree_size=8, maxiter=100, minimize="flops").get_ssa_path():
        refined.join(left, right)
    return refined


def _has_wide_part(inputs: Sequence[Scope]) -> bool:
    """Whether a search fails on a connected part of a large network, which it finds out much sooner."""
    size = _TENSORS_A_PART
    while 4 * size < len(inputs):
        part = around_busiest(inputs, size)
        if not any(greedy_order(part, rule, MAX_WIDTH, seed=0) for rule in ("degree", "front")):
            return True
        size *= 8
    return False


def find_path(inputs: Sequence[Scope], uses: float, most_searches: int = 15) -> Path:
    """The best of several searches, for a network of two or more tensors.

    The search goes on only while it is cheap beside `uses` contractions.
    """
    rules: list[Rule] = ["degree", "front", "fill"]
    while len(rules) < most_searches:
        rules += ["fill", "front", "fill"]
    search_work = 30_000 * len(inputs)
    best: tuple[list[int], float] | None = None
    if max(map(len, inputs)) <= MAX_WIDTH and not _has_wide_part(inputs):
        for attempt, rule in enumerate(rules):
            if best is None and attempt >= (3 if len(inputs) < _TENSORS_A_PART else 2):
                break
            if best is not None and best[1] * uses < search_work * max(attempt, 1) * 4:
                break
            found = greedy_order(inputs, rule, MAX_WIDTH + 4 * (len(inputs) < 5000), seed=attempt)
            if found and (best is None or found[1] < best[1]):
                best = found
    if best is None:
        width = max(sweep_width(inputs), max(map(len, inputs)))
    else:
        path = _path_of_order(inputs, best[0])
        if (
            len(inputs) <= _MOST_TENSORS_TO_REFINE
            and path.entries * uses > _SEARCHES_WORTH_REFINING * search_work
        ):
            path = min(path, _refined(path), key=lambda path: (path.width > MAX_WIDTH, path.entries))
        if (width := path.width) <= MAX_WIDTH:
            return path
    raise _too_wide(width)


def _too_wide(width: int) -> OutOfReach:
    return OutOfReach(
        f"its largest tensor would have about 2^{width} entries, and the limit is 2^{MAX_WIDTH}"
    )


def candidate_paths(inputs: Sequence[Scope]) -> list[Path]:
    """Paths of several kinds, for tensors whose cost is not that of their entries alone."""
    rules: list[Rule] = ["degree", "front", "fill"]
    paths: list[Path] = []
    if max(map(len, inputs)) <= MAX_WIDTH and not _has_wide_part(inputs):
        for seed, rule in enumerate(rules * max(1, min(20, 2 * _TENSORS_A_PART // len(inputs)))):
            if found := greedy_order(inputs, rule, MAX_WIDTH, seed):
                paths.append(_path_of_order(inputs, found[0], in_turn=True))
            elif seed >= len(rules) and not paths:
                break
    if not paths:
        raise _too_wide(max(sweep_width(inputs), *map(len, inputs)))
    return paths
