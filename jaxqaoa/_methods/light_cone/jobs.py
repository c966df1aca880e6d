"""Packs the cores into jobs, builds the kernel, and estimates what it costs."""

import dataclasses

import jax
import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import (
    rotations_of,
)
from jaxqaoa._methods.contraction.assembly import assemble, best_step_size, step_cost
from jaxqaoa._methods.contraction.program import Programs, StepSize
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.light_cone.cores import CoreStructure
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.kernel import Cores, LightCone
from jaxqaoa._methods.light_cone.messages import Messages
from jaxqaoa._methods.light_cone.networks import Network
from jaxqaoa._methods.light_cone.rates import ENTRIES_A_TABLE_STEP, TABLE_ENTRY
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import padded_stack
from jaxqaoa._numerics.memory import format_bytes

# Entries that a job writes, unless one core alone has more: a CPU keeps it in the cache.
_ENTRIES_A_JOB = {"cpu": 2**16, "gpu": 2**25}
_COMMON_STEPS = (StepSize(16, 32),)
# Where a core's qubits' tensors start, and where its factors' phases do.
Key = tuple[int, ...]
_Job = list[tuple[CoreStructure, Key]]


@dataclasses.dataclass
class Cones:
    request: Request
    factors: Factors
    representatives: np.ndarray
    messages: Messages
    networks: dict[CoreStructure, tuple[Network, Schedule]]
    operands: Operands
    # The observable of each distinct core.
    cores: dict[CoreStructure, dict[Key, np.ndarray]]
    outputs: list[tuple[CoreStructure, Key]] | None

    def _jobs(self, schedules: dict[CoreStructure, Schedule]) -> list[_Job]:
        entries = {shape: int(schedule.sizes.sum(dtype=np.int64)) for shape, schedule in schedules.items()}
        work = rates.CONTRACTED_ENTRY * sum(entries[shape] * len(own) for shape, own in self.cores.items())
        if work > MAX_WORK:
            raise OutOfReach(f"its cones need {work:.1e} operations a point")
        room = max([_ENTRIES_A_JOB[self.request.target.name], *entries.values()])
        # Cores of like size go together.
        jobs: list[_Job] = [[]]
        filled = 0
        for shape in sorted(self.cores, key=entries.__getitem__, reverse=True):
            for key in self.cores[shape]:
                if filled + entries[shape] > room:
                    jobs.append([])
                    filled = 0
                jobs[-1].append((shape, key))
                filled += entries[shape]
        return jobs

    def _cores(
        self, schedules: dict[CoreStructure, Schedule], jobs: list[_Job], first_observable: int
    ) -> Cores:
        # Jobs of the same shapes share a program.
        distinct: dict[tuple[CoreStructure, ...], int] = {}
        programs = [distinct.setdefault(tuple([shape for shape, _ in job]), len(distinct)) for job in jobs]
        sources: dict[tuple[CoreStructure, Key], np.ndarray] = {}
        for shape, own in self.cores.items():
            observables = first_observable + 2**shape.roots * np.arange(len(own))
            first_observable += 2**shape.roots * len(own)
            found = self.networks[shape][0].sources(
                np.column_stack([np.array(list(own)), observables]), schedules[shape].input_sizes
            )
            sources |= dict(zip(((shape, key) for key in own), found))

        def assembled(schedules: dict[CoreStructure, Schedule]) -> Programs:
            own, target = [[schedules[shape] for shape in job] for job in distinct], self.request.target
            size = best_step_size([own[number] for number in programs], target, _COMMON_STEPS)
            return assemble(own, self.operands, size, target)

        return Cores(
            assembled(schedules),
            assembled({x: self.networks[x][1] for x in schedules}) if self.outputs is None else None,
            np.array(programs, np.int32),
            padded_stack([np.concatenate([sources.pop(core) for core in job]) for job in jobs]),
            None,
        )

    def kernel(self) -> LightCone:
        request, table = self.request, self.messages.table
        schedules = {shape: self.networks[shape][1].without_slopes() for shape in self.cores}
        jobs = self._jobs(schedules)
        inputs = sum(int(schedules[shape].input_sizes.sum()) * len(own) for shape, own in self.cores.items())
        if (least := 16 * table.end + 4 * inputs) > request.memory_limit:
            raise OutOfReach(f"its messages and cores need over {format_bytes(least)}")
        if table.end + inputs >= 2**31 - 2**22:
            raise OutOfReach(f"its messages and cores would hold {table.end + inputs:.1e} entries, over 2^31")
        program = table.program(request.target)
        cores = self._cores(schedules, jobs, table.end + program.step_entries)
        outputs = None
        if self.outputs is not None:
            width = cores.values.results.shape[1]
            row = {core: width * x + place for x, job in enumerate(jobs) for place, core in enumerate(job)}
            outputs = np.array([row[core] for core in self.outputs], np.int32)
        return LightCone(
            self.factors.theta,
            self.factors.nested_tables(),
            request.states.amplitudes[self.representatives],
            rotations_of(request, self.representatives),
            program,
            np.concatenate([each for own in self.cores.values() for each in own.values()]),
            cores,
            outputs,
            table.end + program.step_entries - table.first,
        )


def proposal_of(request: Request, kernel: LightCone) -> Proposal:
    cores, messages, depth = kernel.cores, kernel.messages, request.circuit.depth
    values, jobs = cores.values, len(cores.sources) if cores.count is None else int(cores.count)
    steps = int(values.spans[cores.programs[:jobs], 1].sum()) if values.steps is None else values.steps * jobs
    entries = steps * step_cost(values.step_size, request.target)
    table_steps = len(messages.starts) if messages.count is None else int(messages.count)
    made = table_steps * (messages.step_entries + ENTRIES_A_TABLE_STEP[request.target.name])
    inputs = sum(kernel.part_sizes(depth)[:2])
    table = 16 * (inputs + kernel.message_entries + len(kernel.observables))
    beside = 64 * inputs + 80 * messages.step_entries + 32 * values.input_size
    # Without slopes, a reverse pass keeps what every step read.
    reverse = (
        2 * cores.slopes.point_bytes
        if cores.slopes
        else 4 * values.point_bytes * (len(cores.sources) + 1) + 200 * entries + 4 * table + 64 * made
    )
    return Proposal(
        lambda: kernel,
        "",
        work=rates.CONTRACTED_ENTRY * (entries + jobs * values.input_size) + TABLE_ENTRY * made + table / 8,
        point_bytes=table
        + beside
        + 1.5 * values.point_bytes
        + 8 * len(cores.sources) * values.results.shape[1],
        gradient_bytes=2 * (table + beside) + reverse,
        table_bytes=sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(kernel)),
        launches=3 * rates.LAUNCHES_A_STEP * (steps + table_steps),
        least_tile=8,
    )
