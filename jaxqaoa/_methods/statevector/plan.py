"""Picks the state vector's kernel: by the mixer, and by whether one device has room for it."""

import dataclasses
import math

from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector import listed_plan, product_plan
from jaxqaoa._methods.statevector.limits import MOST_QUBITS, require_qubits
from jaxqaoa._methods.statevector.split.plan import SplitPlanner, devices_needed
from jaxqaoa._numerics import devices, memory
from jaxqaoa._runtime import hosts

# Past this, the tables of a distribution and a GPU's matrix products would overflow their 32-bit indices.
_MOST_INDEXED_QUBITS = 30


def _whole(request: Request) -> Proposal | None:
    """The faster kernel, which holds two copies of the state and has tables of costs."""
    is_indexed = request.target.is_gpu or request.quantity == "distribution"
    if is_indexed and request.qubit_count - product_plan.keeps_half(request) > _MOST_INDEXED_QUBITS:
        return None
    return product_plan.propose(request)


def _split(request: Request, on_all_hosts: bool) -> Proposal:
    if request.target.devices:
        return SplitPlanner(request, request.target.devices).proposal([])
    available = hosts.shared_devices() if on_all_hosts else devices.devices()
    proposal = SplitPlanner(request, len(available)).proposal(available)
    if (sharing := min(proposal.devices, len(devices.devices()))) > 1 and devices.platform() == "cpu":
        # The CPU devices of a host all take their memory from it.
        room = memory.host_memory() * 0.9 / sharing
        if proposal.memory > room:
            raise OutOfReach(
                f"needs {memory.format_bytes(proposal.memory)} on each device ({proposal.summary}), and the "
                f"{sharing} CPU devices of this host share {memory.format_bytes(memory.host_memory())}"
            )
        if proposal.table_bytes + proposal.gradient_bytes > room:
            return dataclasses.replace(
                proposal, room=room, remedy="the CPU devices of a host share its memory"
            )
    return proposal


def propose(request: Request) -> Proposal:
    if request.circuit.family != "product":
        return listed_plan.propose(request)
    require_qubits(request, MOST_QUBITS)

    def fits(proposal: Proposal, with_gradient: bool) -> bool:
        needed = proposal.table_bytes + (proposal.gradient_bytes if with_gradient else proposal.point_bytes)
        return (
            needed <= min(request.memory_limit, proposal.room) and proposal.build_bytes <= request.host_limit
        )

    whole = _whole(request)
    if request.quantity == "state" or request.circuit.amplitudes is not None or request.qubit_count < 4:
        if whole is None:
            raise OutOfReach(f"needs 2^{request.qubit_count} amplitudes in one array, which is never split")
        return whole
    if whole is None or not fits(whole, False):
        chosen = _split(request, on_all_hosts=True)
    elif not request.is_scalar or fits(whole, True):
        return whole
    else:
        # Only its gradient needs more room. The hosts stay independent of each other if they can.
        options = [_split(request, on_all_hosts) for on_all_hosts in (False, True)]
        chosen = next((x for x in options if fits(x, True)), whole)
        if chosen is not whole and options[-1].devices == 1 and not request.target.is_gpu:
            # On one CPU device, a state that is updated in place would leave all cores but one idle.
            return dataclasses.replace(whole, remedy="it would fit if JAX_NUM_CPU_DEVICES were 2 or more")
    if fits(chosen, True) or chosen.room < math.inf:
        return chosen
    return dataclasses.replace(chosen, remedy=devices_needed(request))
