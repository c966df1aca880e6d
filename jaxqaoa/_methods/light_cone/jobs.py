"""Packs the cores into jobs, builds the kernel, and estimates what it costs."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import (
    rotations_of,
)
from jaxqaoa._methods.contraction.assembly import Jobs, assemble, best_step_size, step_cost
from jaxqaoa._methods.contraction.program import Programs, StepSize
from jaxqaoa._methods.contraction.schedule import Schedule
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.kernel import Cores, LightCone
from jaxqaoa._methods.light_cone.messages import Messages
from jaxqaoa._methods.light_cone.networks import CoreNetworks
from jaxqaoa._methods.light_cone.rates import ENTRIES_A_TABLE_STEP, TABLE_ENTRY
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import begins_run, classify_runs, offsets, ranks_in_runs
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._problem.hypergraph import Hypergraph

# The entries that a job writes, unless one core alone has more. A CPU keeps this many in its cache.
_ENTRIES_A_JOB = {"cpu": 2**16, "gpu": 2**25}
# Larger tables would take longer to write than their smaller blocks save.
_MOST_INSTRUCTION_BYTES = 5e8
_COMMON_STEPS = (StepSize(16, 32),)


class Distinct(NamedTuple):
    """The cores that are contracted. Rows of `numbers` lack the observable's, which is not placed yet."""

    shapes: np.ndarray
    numbers: Hypergraph
    observables: np.ndarray
    observable_starts: np.ndarray
    # The core of each observed term, or None for their sum.
    outputs: np.ndarray | None


@dataclasses.dataclass
class Cones:
    request: Request
    factors: Factors
    representatives: np.ndarray
    messages: Messages
    networks: CoreNetworks
    schedule: Schedule
    cores: Distinct

    def _jobs(self) -> tuple[Jobs, np.ndarray]:
        """The jobs, and the core in each slot. Cores of similar size go together."""
        shapes, entries = self.cores.shapes, self.schedule.entries
        if (work := rates.CONTRACTED_ENTRY * entries[shapes].sum(dtype=float)) > MAX_WORK:
            raise OutOfReach(f"its cones need {work:.1e} operations per point")
        room = max(_ENTRIES_A_JOB[self.request.target.name], entries.max())
        cores = np.lexsort((shapes, -entries[shapes]))
        ends, starts = offsets(entries[shapes[cores]]), [0]
        while starts[-1] < len(cores):
            starts.append(int(np.searchsorted(ends, ends[starts[-1]] + room, "right")) - 1)
        return Jobs(shapes[cores], np.array(starts)), cores

    def _sources(self, jobs: Jobs, cores: np.ndarray, first_observable: int) -> np.ndarray:
        schedule, networks, numbers = self.schedule, self.networks, self.cores.numbers
        sizes, starts = np.diff(schedule.input_starts), schedule.network_inputs
        reads = np.repeat(networks.reads, sizes)
        addresses = np.repeat(networks.shifts, sizes) + schedule.input_addresses(networks.strides)
        entries = np.insert(
            numbers.qubits, numbers.starts[1:], first_observable + self.cores.observable_starts[:-1]
        )
        firsts, (places, size) = numbers.starts[cores] + cores, jobs.in_a_row(np.diff(starts))
        sources, places = np.zeros((len(jobs.starts) - 1, size), np.int32), places + size * jobs.owners
        bounds = np.append(np.flatnonzero(begins_run(jobs.networks)), len(cores))
        for first, end in itertools.pairwise(bounds.tolist()):
            own = slice(*starts[jobs.networks[first] :][:2])
            found = entries[firsts[first:end, None] + reads[own]] + addresses[own]
            sources.reshape(-1)[places[first:end, None] + np.arange(found.shape[1])] = found
        return sources

    def _assembled(self, jobs: Jobs, sources: np.ndarray) -> Cores:
        # Jobs of the same shapes share a program.
        (programs, first), target = classify_runs(jobs), self.request.target
        room = min(self.request.memory_limit / 4, _MOST_INSTRUCTION_BYTES)

        def assembled(schedule: Schedule) -> Programs:
            size = best_step_size(schedule, jobs, target, _COMMON_STEPS, room * len(programs) / len(first))
            return assemble(schedule, jobs.select(first), size, target)

        joins, is_sum = self.schedule.joins, self.cores.outputs is None or self.request.circuit.takes_weights
        slopes = assembled(Schedule(joins, self.schedule.is_symmetric, has_slopes=True)) if is_sum else None
        return Cores(assembled(self.schedule), slopes, programs.astype(np.int32), sources, None)

    def _first_terms(self) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.request.circuit.takes_weights or (cores := self.cores.outputs) is None:
            return None
        first = np.unique(cores, return_index=True)[1].astype(np.int32)
        return first[cores], np.repeat(first, np.diff(self.cores.observable_starts))

    def kernel(self) -> LightCone:
        request, table, (jobs, order) = self.request, self.messages.table, self._jobs()
        inputs = int(np.diff(self.schedule.network_inputs)[jobs.networks].sum())
        if (least := 16 * table.end + 4 * inputs) > request.memory_limit:
            raise OutOfReach(f"its messages and cores need over {format_bytes(least)}")
        if table.end + inputs >= 2**31 - 2**22:
            raise OutOfReach(f"its messages and cores would hold {table.end + inputs:.1e} entries, over 2^31")
        program = table.program(request.target)
        cores = self._assembled(jobs, self._sources(jobs, order, table.end + program.step_entries))
        rows = np.empty(len(order), np.int32)
        rows[order] = cores.values.results.shape[1] * jobs.owners + ranks_in_runs(np.diff(jobs.starts))
        return LightCone(
            self.factors.theta,
            self.factors.nested_tables(),
            request.states.amplitudes[self.representatives],
            rotations_of(request, self.representatives),
            program,
            self.cores.observables,
            cores,
            None if self.cores.outputs is None else rows[self.cores.outputs],
            self._first_terms(),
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
    beside += 32 * len(kernel.observables) * request.circuit.takes_weights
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
