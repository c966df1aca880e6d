"""Finds a cheap sequence of pairwise contractions that reduces a network to a number."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from jaxqaoa._methods.contraction.orders import Rule, Scope, greedy_order, sweep_width
from jaxqaoa._methods.protocol import OutOfReach

MAX_WIDTH = 26
_MOST_TENSORS_TO_REFINE = 1500
# Refining takes as long as some 200 greedy searches, and saves up to a tenth of the work.
_SEARCHES_WORTH_REFINING = 3000


class Step(NamedTuple):
    left: int
    right: int
    summed: Scope


class Path:
    """Tensors are numbered as they arise: the inputs, then one a step. The last one is the result."""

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
        """Smallest first, and as a balanced tree among equals."""
        heap = sorted((len(self.scopes[tensor]), tensor) for tensor in tensors)
        while len(heap) > 1:
            joined = self.join(heapq.heappop(heap)[1], heapq.heappop(heap)[1])
            heapq.heappush(heap, (len(self.scopes[joined]), joined))
        return heap[0][1]


def _path_of_order(inputs: Sequence[Scope], order: list[int]) -> Path:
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
    path.join_all(buckets[len(order)])
    return path


def _refined(path: Path) -> Path:
    """With its costliest subtrees reordered by cotengra.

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


def find_path(inputs: Sequence[Scope], uses: float) -> Path:
    """The best of several searches, for a network of two or more tensors.

    The search goes on only while it is cheap beside `uses` contractions.
    """
    rules: list[Rule] = ["degree", "front", "fill"]
    for _ in range(4):
        rules += ["fill", "front", "fill"]
    search_work = 30_000 * len(inputs)
    best: tuple[list[int], float] | None = None
    if max(map(len, inputs)) <= MAX_WIDTH:
        for attempt, rule in enumerate(rules):
            if best is None and attempt >= (3 if len(inputs) < 200_000 else 2):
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
    raise OutOfReach(f"its largest tensor would have about 2^{width} entries, and the limit is 2^{MAX_WIDTH}")
