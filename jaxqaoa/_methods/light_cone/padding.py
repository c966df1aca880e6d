"""Pads the light cones. The steps and jobs that are added never run."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.angles import (
    mixes_per_qubit,
)
from jaxqaoa._methods.contraction.program import Programs
from jaxqaoa._methods.light_cone.jobs import proposal_of
from jaxqaoa._methods.light_cone.kernel import Cores, LightCone
from jaxqaoa._methods.padding.ladder import moved, pad_each, pad_shared, padded_depth, padded_size
from jaxqaoa._methods.padding.tables import padded_programs
from jaxqaoa._methods.protocol.proposal import Entries, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.rates import MOST_PADDED_WORK
from jaxqaoa._numerics.indexing import pad


class Room(NamedTuple):
    """The least sizes of the contractions. The defaults hold most small problems, and take over 30 MB."""

    jobs: int = 64
    width: int = 256
    steps: int = 2**14
    patterns: int = 4096
    inputs: int = 2**14
    buffer: int = 2**17

    @classmethod
    def for_all(cls, kernels: Sequence[LightCone]) -> "Room":
        """The powers of four that these need, where those are less than the defaults."""
        needs = [
            (
                len(x.cores.sources),
                x.cores.values.results.shape[1],
                len(own.targets),
                len(own.patterns),
                own.input_size,
                own.buffer_size,
            )
            for x in kernels
            for own in filter(None, (x.cores.values, x.cores.slopes))
        ]
        return cls(*(min(padded_depth(max(sizes), 4, 4), most) for sizes, most in zip(zip(*needs), cls())))


def padded(request: Request, proposal: Proposal, kernel: LightCone, room: Room) -> Proposal | None:
    # A GPU would wait for the host at each step.
    if request.target.is_gpu or kernel.nested or proposal.work > MOST_PADDED_WORK:
        return None
    # Most sizes are tied to each other, because otherwise few problems would agree in all of them.
    base = padded_size(2 * max(len(request.terms), len(request.circuit.terms)) + 1, 128)
    classes_vary = len(kernel.amplitudes) > 1 or mixes_per_qubit(request)
    classes = padded_size(len(kernel.amplitudes), base // 2) if classes_vary else 1
    steps = padded_size(len(kernel.messages.starts), 64)
    larger = dataclasses.replace(
        kernel,
        theta=pad_each(kernel.theta, base),
        amplitudes=pad(kernel.amplitudes, classes),
        rotations=pad_shared(kernel.rotations, classes),
        message_entries=(steps + 1) * kernel.messages.step_entries,
        observables=pad(kernel.observables, padded_size(len(kernel.observables), 4 * base)),
    )
    old, new = (each.part_sizes(request.circuit.depth) for each in (kernel, larger))

    messages, cores = kernel.messages, kernel.cores
    targets = np.stack([moved(messages.targets[:, 0], old, new), messages.targets[:, 1]], axis=1)
    messages = dataclasses.replace(messages, starts=moved(messages.starts, old, new), targets=targets)
    width, jobs = cores.values.results.shape[1], padded_size(len(cores.sources), room.jobs)
    wider = padded_size(width, room.width)

    def programs(own: Programs) -> Programs:
        own = padded_programs(
            own,
            count=jobs,
            steps=room.steps,
            patterns=room.patterns,
            values=(width, wider),
            inputs=room.inputs,
            buffer=room.buffer,
        )
        return dataclasses.replace(own, steps=None)

    values, outputs = programs(cores.values), kernel.outputs
    if outputs is not None:
        outputs = pad(outputs // width * wider + outputs % width, padded_size(len(outputs), base))
    if first := kernel.first_terms:
        first = pad(first[0], base), pad(first[1], len(larger.observables))
    larger = dataclasses.replace(
        larger,
        first_terms=first,
        messages=dataclasses.replace(pad_each(messages, steps), count=np.array(len(targets), np.int32)),
        cores=Cores(
            values,
            cores.slopes and programs(cores.slopes),
            pad(cores.programs, jobs),
            pad(pad(moved(cores.sources, old, new), values.input_size, 1), jobs),
            np.array(len(cores.sources), np.int32),
        ),
        outputs=outputs,
    )
    return dataclasses.replace(proposal_of(request, larger), entries=Entries(base, classes))
