"""Picks the state vector's kernel by the mixer."""

from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector import listed_plan, product_plan
from jaxqaoa._methods.statevector.listed_plan import MAX_QUBITS


def propose(request: Request) -> Proposal:
    if request.circuit.family != "product":
        return listed_plan.propose(request)
    if request.qubit_count > MAX_QUBITS:
        raise OutOfReach(f"needs 2^{request.qubit_count} amplitudes, and the limit is 2^{MAX_QUBITS}")
    return product_plan.propose(request)
