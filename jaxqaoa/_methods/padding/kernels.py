"""The one way in."""

from jaxqaoa._methods.closed_form.kernel import ClosedForm
from jaxqaoa._methods.grover.recursion import Recursion
from jaxqaoa._methods.light_cone.kernel import LightCone
from jaxqaoa._methods.padding import closed_form, light_cone, recursion, states
from jaxqaoa._methods.padding.ladder import Entries
from jaxqaoa._methods.protocol import Kernel, Proposal, Request
from jaxqaoa._methods.rates import MOST_PADDED_WORK
from jaxqaoa._methods.statevector.kernel import StateKernel
from jaxqaoa._methods.statevector.listed import ListedStateVector


def padded(
    method: str, request: Request, proposal: Proposal, kernel: Kernel
) -> tuple[Proposal, Entries] | None:
    """The proposal of the padded kernel; None where there is none, or where it would not pay."""
    match kernel:
        case ClosedForm():
            return closed_form.padded(request, kernel)
        case ListedStateVector() if method == "spectrum":
            return states.padded_spectrum(request, kernel, proposal)
        case StateKernel():
            return states.padded_state(request, kernel, proposal)
        case LightCone() if proposal.work <= MOST_PADDED_WORK:
            return light_cone.padded(request, kernel)
        case Recursion() if proposal.work <= MOST_PADDED_WORK:
            found = recursion.padded(request, kernel)
            # Many small components beside a large one would all be padded to its size.
            return found if found[0].work <= 4 * MOST_PADDED_WORK else None
    return None
