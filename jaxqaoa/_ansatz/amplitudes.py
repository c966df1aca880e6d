"""An initial state that is given by its amplitudes."""

from __future__ import annotations

import base64
import binascii
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError, TooLargeError
from jaxqaoa._numerics import memory

# Amplitudes that were rounded to float32 pass.
_NORM_TOLERANCE = 1e-6
# A general state takes about one gate per amplitude.
_MOST_SYNTHESIZED_QUBITS = 16
# The key of the amplitudes in a stored result, where they are little-endian bytes in base64.
STORED = "complex128"


def _is_circuit(given: Any) -> bool:
    return any(kind.__name__ == "QuantumCircuit" for kind in type(given).__mro__)


def _simulated(circuit: Any) -> np.ndarray:
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    if circuit.parameters:
        names = _checks.brief([parameter.name for parameter in circuit.parameters])
        raise InputError(f"the circuit of a State must have values for all its parameters, and lacks {names}")
    count = circuit.num_qubits
    memory.require_room(
        f"a State of {count} qubits", 64 * 2.0 ** min(count, 1000), memory.host_memory(), "use a ProductState"
    )
    if "reset" in circuit.count_ops():
        raise InputError("the circuit of a State must not reset a qubit, because the result would be random")
    try:
        return Statevector(circuit).data
    except QiskitError as error:
        raise InputError(
            f"the circuit of a State must have only gates, and no measurements: {error}"
        ) from None


def _checked(given: Any) -> np.ndarray:
    _checks.require_untraced("amplitudes", given)
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputTypeError(
            f"amplitudes must be numbers, a Qiskit Statevector or a circuit, got {_checks.brief(given)}"
        )
    if array.ndim != 1 or array.size.bit_count() != 1:
        raise InputError(f"amplitudes must have the shape (2^n,) for n qubits, got {array.shape}")
    _checks.require_finite("amplitudes", array := array.astype("<c16"))
    if abs((norm := np.linalg.norm(array)) - 1) > _NORM_TOLERANCE:
        raise InputError(f"amplitudes must have the norm 1, got {norm:.9g}; divide them by their norm")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class State:
    """Any initial state, for the product, Grover and Pauli mixers. It needs the state vector method.

    Args:
        amplitudes: `2^n` numbers whose norm is 1, or a Qiskit `Statevector`, or a `QuantumCircuit` that makes
            the state from all zeros. As in Qiskit, bit `k` of the index is `problem.variables[k]`.

    >>> ansatz = jq.ProductMixer(initial_state=jq.State(np.array([0, 1, 1, 0]) / np.sqrt(2)))
    >>> round(float(jq.compile(jq.maxcut(nx.path_graph(2)), ansatz).expectation({"gamma": 0, "beta": 0})), 9)
    1.0
    """

    amplitudes: Any

    def __post_init__(self) -> None:
        circuit = self.amplitudes.copy() if _is_circuit(self.amplitudes) else None
        vars(self).update(
            amplitudes=_checked(self.amplitudes if circuit is None else _simulated(circuit)), _circuit=circuit
        )

    def __repr__(self) -> str:
        return f"State({len(self.amplitudes):,} amplitudes)"

    @cached_property
    def _text(self) -> str:
        return base64.b64encode(self.amplitudes.tobytes()).decode()


def as_json(state: State) -> dict[str, str]:
    return {"name": "State", STORED: state._text}  # noqa: SLF001


def from_text(text: Any, qubits: np.ndarray | None = None) -> State:
    """From what a result stores. With `qubits`, the new qubit `k` is the stored one `qubits[k]`."""
    try:
        amplitudes = _checked(np.frombuffer(base64.b64decode(text, validate=True), "<c16"))
        if qubits is not None:
            amplitudes = amplitudes.reshape([2] * len(qubits)).T.transpose(qubits[::-1]).ravel()
    except (binascii.Error, TypeError, ValueError) as error:
        raise InputError(f"the amplitudes of the stored initial state are damaged ({error})") from None
    return State(amplitudes)


def normalized(state: State, count: int) -> np.ndarray:
    """The amplitudes, for a problem of `count` variables."""
    if len(state.amplitudes).bit_length() - 1 != count:
        raise InputError(
            f"initial_state must have 2^{count} amplitudes for the {count} variables of the problem, "
            f"got {len(state.amplitudes):,}"
        )
    return state.amplitudes / np.linalg.norm(state.amplitudes)


def preparation(state: State) -> Any:
    """A Qiskit circuit of standard gates that makes the state."""
    import qiskit

    count, circuit = len(state.amplitudes).bit_length() - 1, vars(state)["_circuit"]
    if circuit is None or "initialize" in circuit.count_ops():
        if count > _MOST_SYNTHESIZED_QUBITS:
            raise TooLargeError(
                f"preparing 2^{count} amplitudes would take as many gates, and the limit is "
                f"2^{_MOST_SYNTHESIZED_QUBITS}; make the State from a circuit of gates"
            )
        circuit = qiskit.QuantumCircuit(count)
        circuit.prepare_state(normalized(state, count))
    return qiskit.transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
