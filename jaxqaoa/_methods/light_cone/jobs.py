"""Packs the cores into jobs, and builds the kernel."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.assembly import StepSize, assemble, best_step_size, input_size, step_cost
from jaxqaoa._methods.contraction.program import Programs
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.light_cone.cores import CoreStructure
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.kernel import Cores, LightCone
from jaxqaoa._methods.light_cone.messages import Edges, Round
from jaxqaoa._methods.light_cone.networks import Network
from jaxqaoa._methods.light_cone.rounds import tensor_starts
from jaxqaoa._methods.protocol import MAX_WORK, OutOfReach, Proposal, Request, TreeProposal
from jaxqaoa._numerics.indexing import offsets, padded_stack
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._numerics.padding import pad, pad_shared, padded_size
from jaxqaoa._numerics.products import ROW_WIDTH

# Entries that a job writes, unless one core alone has more: a CPU keeps it in the cache.
_ENTRIES_A_JOB = {"cpu": 2**16, "gpu": 2**25}
# Padded plans have one shape of step, and are made up to so much work.
_PADDED_STEP, _MOST_PADDED_WORK = StepSize(16, 16), 3e7
# Cores that are one edge get a loop of their own once it repays compiling it.
_LEAST_EDGE_ENTRIES = 10**6
# A core's rows among the tensors of each qubit's radius, and the starts of its factors' phases.
Key = tuple[int, ...]


def _padded_round(one: Round, least: int, is_first: bool) -> Round:
    counts = [len(each.senders) for each in one.messages]
    sizes = [padded_size(count, least) for count in counts]
    moved = np.concatenate(
        [[0], *(1 + start + np.arange(x) for start, x in zip(offsets(np.array(sizes, int)), counts))]
    )
    messages = tuple(
        jax.tree.map(functools.partial(pad, size=size), x) for x, size in zip(one.messages, sizes)
    )
    tree, places = one.tree.padded(moved, 1 + sum(sizes), [] if is_first else [4 * least])
    size = padded_size(len(one.qubits), least if is_first else 4 * least)
    lookups = pad(pad(places[one.lookups], ROW_WIDTH), size, 1)
    return Round(messages, tree, lookups, pad(np.asarray(one.qubits), size))


@dataclasses.dataclass
class Cones:
    request: Request
    factors: Factors
    representatives: np.ndarray
    rounds: list[Round]
    networks: dict[CoreStructure, tuple[Network, Schedule]]
    operands: Operands
    # The observable of each distinct core.
    cores: dict[CoreStructure, dict[Key, np.ndarray]]
    outputs: list[tuple[CoreStructure, Key]] | None
    is_padded: bool = False

    def __post_init__(self) -> None:
        self.edges = self._split_off_edges()
        self.schedules = {shape: self.networks[shape][1].without_slopes() for shape in self.cores}
        self.entries = {
            shape: int(schedule.sizes.sum(dtype=np.int64)) for shape, schedule in self.schedules.items()
        }
        total = sum(self.entries[shape] * len(own) for shape, own in self.cores.items())
        if rates.CONTRACTED_ENTRY * total > MAX_WORK:
            raise OutOfReach(f"its cones need {rates.CONTRACTED_ENTRY * total:.1e} operations a point")
        room = max([_ENTRIES_A_JOB[self.request.target.name], *self.entries.values()])
        # Cores of like size go together.
        self.jobs: list[list[tuple[CoreStructure, Key]]] = [[]]
        filled = 0
        for shape in sorted(self.cores, key=self.entries.__getitem__, reverse=True):
            for key in self.cores[shape]:
                if filled + self.entries[shape] > room:
                    self.jobs.append([])
                    filled = 0
                self.jobs[-1].append((shape, key))
                filled += self.entries[shape]
        self.base = padded_size(2 * max(len(self.request.terms), len(self.request.circuit.terms)) + 1, 128)
        self.class_count = self._size(len(self.representatives), self.base // 2 if self._classes_vary else 1)
        if self.is_padded:
            self.rounds = [
                _padded_round(one, self.base, not radius) for radius, one in enumerate(self.rounds)
            ]

    def _split_off_edges(self) -> Edges | None:
        """One stays among the cores, so that there always is a job."""
        depth = self.request.circuit.depth
        own = self.cores.get(CoreStructure(2, (depth, depth), ((0, 1),), (False,)), {})
        if self.outputs is not None or (len(own) - 1) * depth * 4**depth < _LEAST_EDGE_ENTRIES:
            return None
        keys = list(own)[1:]
        numbers, observables = np.array(keys, np.int32), np.array([own.pop(key) for key in keys])
        parities = np.array([[0, 1], [1, 0]], np.int32)
        return Edges(numbers[:, :2], numbers[:, 2, None, None] + parities, observables.reshape(-1, 2, 2).mT)

    @property
    def _classes_vary(self) -> bool:
        return len(self.representatives) > 1 or self.request.mixes_per_qubit

    def _size(self, count: int, least: int) -> int:
        return padded_size(count, least) if self.is_padded else count

    def _programs(self, with_slopes: bool) -> Programs:
        jobs = [
            [self.networks[x][1] if with_slopes else self.schedules[x] for x, _ in job] for job in self.jobs
        ]
        if not self.is_padded:
            return assemble(jobs, self.operands, best_step_size(jobs, self.request.target))
        inputs = padded_size(max(map(input_size, jobs)), 2**14)
        results = max(sum(each.addresses(_PADDED_STEP.block)[1] for each in job) for job in jobs)
        sizes = padded_size(max(map(len, jobs)), 256), inputs, padded_size(results, 2**17)
        return assemble(jobs, self.operands, _PADDED_STEP, sizes).padded(
            padded_size(len(jobs), 64), 2**15, 4096
        )

    def kernel(self, values: Programs, slopes: Programs | None) -> LightCone:
        request, factors, depth = self.request, self.factors, self.request.circuit.depth
        nested, order = factors.nested_tables()
        theta, layer_size = factors.theta, factors.size
        if self.is_padded:
            theta, layer_size = theta.padded(self.base), 2 * self.base
        observables = np.concatenate([each for own in self.cores.values() for each in own.values()])
        observables = pad(observables, self._size(len(observables), 4 * self.base))
        first_observable = 2 * depth * layer_size
        starts = first_observable + len(observables) + tensor_starts(self.rounds)
        if starts[-1] >= 2**31:
            raise OutOfReach(f"its messages would hold {starts[-1]:.1e} entries, and the limit is 2^31")
        sources: dict[tuple[CoreStructure, Key], np.ndarray] = {}
        for shape, own in self.cores.items():
            radius, numbers = np.array(shape.radius), np.pad(np.array(list(own)), ((0, 0), (0, 1)))
            numbers[:, : len(radius)] = starts[radius] + 2 * 4**radius * numbers[:, : len(radius)]
            numbers[:, -1] = first_observable + 2**shape.roots * np.arange(len(own))
            first_observable += 2**shape.roots * len(own)
            sources |= dict(
                zip(((shape, key) for key in own), self.networks[shape][0].sources(numbers, layer_size))
            )
        by_job = padded_stack([np.concatenate([sources.pop(core) for core in job]) for job in self.jobs])
        by_job = pad(pad(by_job, values.input_size, 1), len(values.spans))
        outputs = None
        if self.outputs is not None:
            width = values.results.shape[1]
            row = {
                core: width * index + place
                for index, job in enumerate(self.jobs)
                for place, core in enumerate(job)
            }
            outputs = pad(
                np.array([row[core] for core in self.outputs], np.int32),
                self._size(len(self.outputs), self.base),
            )
        chosen, count = self.representatives, self.class_count
        rotations: Rotations = jax.tree.map(lambda table: pad_shared(table, count), request.rotations(chosen))
        return LightCone(
            pad(request.states.amplitudes[chosen], count),
            pad(factors.field_angle[chosen], count),
            rotations,
            theta,
            nested,
            order.astype(np.int32) if nested else None,
            observables,
            tuple(self.rounds),
            Cores(values, slopes, by_job, np.array(len(self.jobs), np.int32) if self.is_padded else None),
            self.edges,
            outputs,
            request.target.is_gpu,
        )

    def _message_entries(self) -> tuple[float, float]:
        """The entries that the rounds compute, and those that they keep."""
        computed = kept = 0.0
        for radius, one in enumerate(self.rounds):
            kept += 4**radius * (one.tree.rows + 4 * len(one.qubits) + 6 * self.class_count)
            for each in one.messages:
                count, senders = each.senders.shape
                joint = max(each.phases.shape[2] ** (2 * radius - 1), 4**radius // 2)
                computed += count * joint * (2 * radius + 4) * senders
                kept += count * (2 * 4**radius + senders * 4**radius // 2 + each.phases[0].size * radius)
        if self.edges:
            depth = self.request.circuit.depth
            computed += len(self.edges.ends) * 4**depth * (4 * depth + 4)
        return computed + 2 * kept, kept + 6 * self.request.circuit.depth * max(
            self.factors.size, self.base * self.is_padded
        )

    def proposal(self, summary: str, setup_work: float, cyclic_share: float | None) -> Proposal:
        request, is_gpu = self.request, self.request.target.is_gpu
        kind = (
            Proposal if cyclic_share is None else functools.partial(TreeProposal, cyclic_share=cyclic_share)
        )
        if not self.cores:
            return kind(lambda: self.kernel(self._programs(False), None), summary, 0, 0, 0)
        computed, kept = self._message_entries()
        inputs = sum(
            int(self.schedules[shape].input_sizes.sum()) * len(own) for shape, own in self.cores.items()
        )
        if (least := 16 * kept + 8 * inputs) > request.memory_limit:
            raise OutOfReach(f"its messages and cores need over {format_bytes(least)}")
        values, slopes = self._programs(False), self._programs(True) if self.outputs is None else None
        steps = int(np.sum(values.spans[:, 1])) if values.steps is None else values.steps * len(self.jobs)
        entries = steps * step_cost(
            StepSize(values.patterns.shape[1], values.targets.shape[1]), request.target
        )
        work = rates.CONTRACTED_ENTRY * (entries + len(self.jobs) * values.input_size) + 3 * computed
        # Without slopes, a reverse pass keeps what every step read.
        reverse = (
            2 * slopes.point_bytes
            if slopes
            else 4 * values.point_bytes * (len(self.jobs) + 1) + 200 * entries
        )
        in_chunk = 16 * min(
            computed,
            2**24
            if is_gpu
            else 2**15 + (32 if self.edges else 16) * 4**request.circuit.depth * request.circuit.depth,
        )
        padded: Any = None
        if not (self.is_padded or is_gpu or self.factors.nested or self.edges) and work <= _MOST_PADDED_WORK:
            padded = functools.partial(self._padded, summary, setup_work, cyclic_share)
        return kind(
            functools.partial(self.kernel, values, slopes),
            summary,
            work=work,
            point_bytes=24 * kept + in_chunk + 1.5 * values.point_bytes + 8 * values.results.size,
            gradient_bytes=52 * kept + 3 * in_chunk + reverse,
            table_bytes=values.table_bytes
            + (slopes.table_bytes if slopes else 0)
            + 4 * len(self.jobs) * values.input_size,
            setup_work=setup_work,
            launches=3 * rates.LAUNCHES_A_STEP * steps + 100 * request.circuit.depth,
            least_tile=8,
            padded=padded,
        )

    def _padded(self, *arguments: Any) -> tuple[Proposal, tuple[int, int]]:
        padded = dataclasses.replace(self, is_padded=True)
        return padded.proposal(*arguments), (padded.base, padded.class_count)
