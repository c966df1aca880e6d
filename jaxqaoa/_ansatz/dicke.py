"""Groups of qubits with a fixed number of ones, and the gates that prepare their Dicke states."""

import numpy as np

from jaxqaoa._ansatz.circuit import Gates
from jaxqaoa._problem.constraints import Row
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.problem import Problem


def cardinality_groups(problem: Problem) -> list[Row] | None:
    """The constraints, if each fixes the number of ones among qubits of its own."""
    rows = [row for row in rows_of(problem) if row.binds]
    qubits = [qubit for row in rows for qubit in row.qubits.tolist()]
    return rows if all(row.is_cardinality for row in rows) and len(set(qubits)) == len(qubits) else None


def prepare_dicke(gates: Gates, groups: list[Row]) -> None:
    """The split-and-shift circuit of Bärtschi and Eidenbenz for each group, and `|+>` on other qubits."""
    for qubit in sorted(set(range(gates.num_qubits)) - {x for row in groups for x in row.qubits.tolist()}):
        gates.h(qubit)
    for row in groups:
        qubits, ones = row.qubits.tolist(), row.low
        for qubit in qubits[len(qubits) - ones :]:
            gates.x(qubit)
        for size in range(len(qubits), 1, -1):
            last = qubits[size - 1]
            for held in range(1, min(ones, size - 1) + 1):
                target, angle = qubits[size - 1 - held], 2 * np.arccos(np.sqrt(held / size))
                gates.cx(target, last)
                if held == 1:
                    gates.cry(angle, last, target)
                else:
                    # A rotation with two controls.
                    for sign, control in zip((1, -1, 1, -1), [last, qubits[size - held]] * 2):
                        gates.ry(sign * angle / 4, target)
                        gates.cx(control, target)
                gates.cx(target, last)
