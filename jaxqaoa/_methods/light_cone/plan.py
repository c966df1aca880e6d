"""Finds the distinct cones, a contraction for each shape, and groups of shapes that run together."""

import math
from collections import defaultdict

import numpy as np

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.contraction.paths import MAX_WIDTH, Path, find_path
from jaxqaoa._methods.contraction.program import WORK_AN_ENTRY, assemble, parities
from jaxqaoa._methods.contraction.schedule import Schedule
from jaxqaoa._methods.light_cone.cones import ConeCutter, Shape, share_cones
from jaxqaoa._methods.light_cone.kernel import ConeGroup, GateTable, LightCone
from jaxqaoa._methods.protocol import MAX_WORK, TYPICAL_POINTS, OutOfReach, Proposal, Request, require_within
from jaxqaoa._numerics.indexing import padded_stack

# Compiling takes a few seconds, however small the cones are.
_SETUP_WORK = 3e9
_WORK_A_CONE_QUBIT = 20_000
_WORK_A_TENSOR = 200_000
_CONES_A_JOB = 8
_PROBES = 8

# A cone's classes, followed by the start of its observable.
Numbers = tuple[int, ...]


class _Planner:
    def __init__(self, request: Request, budget: float) -> None:
        self.request, self.budget = request, budget
        qubit_class, self.representatives = request.qubit_classes()
        angle_class, self.theta = request.angle_classes()
        self.cutter = ConeCutter(request, qubit_class, angle_class)
        self.table = GateTable(request.ansatz.depth, len(self.representatives), len(self.theta.weights))
        self.paths: dict[Shape, Path] = {}
        self.weights: dict[Shape, dict[Numbers, float]] = defaultdict(lambda: defaultdict(float))
        self.cone_of: dict[int, tuple[Shape, Numbers]] = {}
        self.observable_starts: dict[tuple[float, ...], int] = {}
        self.observables: list[float] = []
        self.work, self.setup_work = 0.0, _SETUP_WORK

    def collect(self) -> None:
        request, scopes = self.request, self.cutter.scopes
        observed, is_sum = request.observed.tolist(), request.quantity == "expectation"
        guests = share_cones(scopes, observed) if is_sum else {term: [term] for term in observed}
        # The busiest terms go first, so that a cone too wide is met early.
        hosts = sorted(
            guests, key=lambda term: -sum(len(self.cutter.terms_at[qubit]) for qubit in scopes[term])
        )
        probes = hosts[len(hosts) // (2 * _PROBES) :: len(hosts) // _PROBES + 1]
        sizes = [len(self.cutter.reach(scopes[term])) for term in probes]
        cutting = _WORK_A_CONE_QUBIT * len(hosts) * sum(sizes) / max(len(sizes), 1)
        for host in hosts:
            self._add(host, guests[host], request.weights[host] if is_sum else 1.0)
            if self.setup_work + cutting > MAX_WORK:
                raise OutOfReach(
                    f"its {len(hosts):,} cones, of up to {max(sizes):,} qubits, would take too long to plan"
                )
            if self.work > MAX_WORK:
                raise OutOfReach(f"its cones need over {self.work:.1e} operations a point")
            require_within(self.budget, self.setup_work + TYPICAL_POINTS * self.work)

    def _add(self, host: int, guests: list[int], weight: float) -> None:
        cone = self.cutter.cut(self.cutter.scopes[host])
        if cone.shape not in self.paths:
            scopes = self.table.network(cone.shape)[0]
            try:
                self.paths[cone.shape] = find_path(scopes, uses=TYPICAL_POINTS * WORK_AN_ENTRY)
            except OutOfReach as refusal:
                raise OutOfReach(
                    f"a cone of {len(cone.shape.reach):,} qubits is too wide: {refusal}"
                ) from None
            self.setup_work += _WORK_A_TENSOR * len(scopes)
        numbers = (*cone.classes, self._observable(cone.roots, guests))
        if numbers not in self.weights[cone.shape]:
            self.work += WORK_AN_ENTRY * self.paths[cone.shape].entries
        self.weights[cone.shape][numbers] += weight
        self.cone_of[host] = cone.shape, numbers

    def _observable(self, roots: tuple[int, ...], terms: list[int]) -> int:
        """Stores the diagonal of some terms on the roots, in units of the first one's weight."""
        signs, weights = 1.0 - 2 * parities(len(roots)), self.request.weights
        values = signs
        for term in terms[1:]:
            mask = sum(1 << roots.index(qubit) for qubit in self.cutter.scopes[term])
            values = values + weights[term] / weights[terms[0]] * signs[np.arange(len(signs)) & mask]
        key = tuple(values.tolist())
        if key not in self.observable_starts:
            self.observable_starts[key] = len(self.observables)
            self.observables += key
        return self.observable_starts[key]

    def _group(self, shapes: list[Shape], width: int) -> tuple[ConeGroup, list[tuple[Shape, Numbers] | None]]:
        """A group, and the cone behind each of its results; None where a job is padded."""
        sources, jobs, programs = [], [], []
        results: list[tuple[Shape, Numbers] | None] = []
        for program, shape in enumerate(shapes):
            parts = self.table.network(shape)[1]
            sources.append(
                np.hstack([np.broadcast_arrays(start + within, *rest) for start, *rest, within in parts])
            )
            cones = list(self.weights[shape])
            results += [(shape, numbers) for numbers in cones] + [None] * (-len(cones) % width)
            padded = np.array(cones + cones[:1] * (-len(cones) % width))
            jobs += list(padded.reshape(-1, width, padded.shape[1]))
            programs += [program] * (len(padded) // width)

        values, slopes = (
            assemble([Schedule(self.paths[shape], wanted) for shape in shapes]) for wanted in (False, True)
        )
        cones_of_jobs = padded_stack(jobs).swapaxes(1, 2)
        return ConeGroup(
            values, slopes, padded_stack(sources), np.array(programs, np.int32), cones_of_jobs
        ), results

    def kernel(self) -> LightCone:
        alike: dict[tuple[int, int], list[Shape]] = defaultdict(list)
        for shape, path in self.paths.items():
            width = _CONES_A_JOB if len(self.weights[shape]) >= _CONES_A_JOB and path.entries < 2**14 else 1
            alike[width, int(math.log(max(path.entries, 2**10), 3))].append(shape)
        built = [self._group(shapes, width) for (width, _), shapes in alike.items()]
        results = [cone for _, cones in built for cone in cones]
        request, weights, outputs = self.request, None, None
        if request.quantity == "expectation":
            weights = np.array([self.weights[cone[0]][cone[1]] if cone else 0.0 for cone in results])
        else:
            row = {cone: index for index, cone in enumerate(results)}
            outputs = np.array([row[self.cone_of[term]] for term in request.observed.tolist()], np.int32)
        return LightCone(
            request.states.amplitudes[self.representatives],
            Rotations.of(
                request.ansatz._rotate(), request.ansatz._axes(request.qubit_count)[self.representatives]
            ),
            self.theta,
            np.array(self.observables),
            tuple(group for group, _ in built),
            weights,
            outputs,
        )


def propose(request: Request, budget: float) -> Proposal:
    request.require(grover=False)
    require_within(budget, _SETUP_WORK)
    if request.terms.max_order > MAX_WIDTH:
        raise OutOfReach(
            f"one term alone has 2^{request.terms.max_order} entries, and the limit is 2^{MAX_WIDTH}"
        )
    planner = _Planner(request, budget)
    planner.collect()
    kernel = planner.kernel()
    sizes = [(group, len(group.job_cones), group.job_cones.shape[2]) for group in kernel.groups]
    gate_bytes = 64 * planner.table.layer_start(request.ansatz.depth)
    return Proposal(
        lambda: kernel,
        f"{sum(map(len, planner.weights.values())):,} distinct cones in {len(planner.paths):,} shapes, "
        f"of width up to {max((path.width for path in planner.paths.values()), default=0)}",
        work=WORK_AN_ENTRY * sum(group.programs.entries * jobs * width for group, jobs, width in sizes),
        point_bytes=gate_bytes + sum(group.programs.lane_bytes * width for group, _, width in sizes),
        gradient_bytes=3 * gate_bytes + sum(2 * group.slopes.lane_bytes * width for group, _, width in sizes),
        table_bytes=sum(group.programs.table_bytes + group.slopes.table_bytes for group in kernel.groups),
        setup_work=planner.setup_work,
        cpu_lanes=4,
    )
