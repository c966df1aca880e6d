"""Pads the light cones. The steps and jobs that are added never run."""

import dataclasses

import numpy as np

from jaxqaoa._methods.angles import (
    mixes_per_qubit,
)
from jaxqaoa._methods.contraction.program import Programs
from jaxqaoa._methods.light_cone.jobs import proposal_of
from jaxqaoa._methods.light_cone.kernel import Cores, LightCone
from jaxqaoa._methods.padding.ladder import moved, pad_each, pad_shared, padded_size
from jaxqaoa._methods.padding.tables import padded_programs
from jaxqaoa._methods.protocol.proposal import Entries, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.rates import MOST_PADDED_WORK
from jaxqaoa._numerics.indexing import pad


def padded(request: Request, proposal: Proposal, kernel: LightCone) -> Proposal | None:
    # A GPU would wait for the host at each step.
    if request.target.is_gpu or kernel.nested or proposal.work > MOST_PADDED_WORK:
        return None
    # Few sizes are free to vary, or few problems would agree in all of them.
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
    width, jobs = cores.values.results.shape[1], padded_size(len(cores.sources), 64)
    wider = padded_size(width, 256)

    def programs(own: Programs) -> Programs:
        own = padded_programs(
            own, count=jobs, steps=2**14, patterns=4096, values=(width, wider), inputs=2**14, buffer=2**17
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
