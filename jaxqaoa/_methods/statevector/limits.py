"""The most qubits that a state vector may have, however much memory there is."""

from jaxqaoa._methods.protocol.proposal import OutOfReach
from jaxqaoa._methods.protocol.request import Request

# The row of a split state's shot must be exact in float32. No cluster holds a larger state.
MOST_QUBITS = 48


def require_qubits(request: Request, most: int) -> None:
    if request.qubit_count > most:
        raise OutOfReach(f"needs 2^{request.qubit_count} amplitudes, and the limit is 2^{most}")
