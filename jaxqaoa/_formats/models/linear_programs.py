"""LP and MPS files over binary variables, through the reader of HiGHS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxqaoa._formats.entries import require_meaning
from jaxqaoa._formats.text.document import Document
from jaxqaoa._problem.constraints import Constraint
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import over_bits

_FLAGS = re.IGNORECASE | re.MULTILINE
LP = re.compile(
    r"\A(?:\s*\\.*\n)*+\s*(?:min|max)(?:imi[sz]e|imum)?\s(?s:.*?)^\s*(?:subject\s+to|such\s+that|s\.?t\.?|bounds|bin(?:ary|aries)?|gen(?:erals?)?|end)\b",
    _FLAGS,
)
MPS = re.compile(r"^[ \t]*ROWS\s+[NELG][ \t]", re.MULTILINE)
_LAST_WORD = {"lp": "end", "mps": "endata"}


def _model(document: Document, kind: str) -> Any:
    import highspy

    if not re.search(rf"^\s*{_LAST_WORD[kind]}\s*$", document.text, _FLAGS):
        document.fail(
            document.last_line, f"the file is truncated: it lacks its last line, {_LAST_WORD[kind].upper()}"
        )
    reader, messages = highspy.Highs(), []
    reader.setOptionValue("log_to_console", False)
    reader.setOptionValue("small_matrix_value", 1e-12)
    reader.cbLogging.subscribe(lambda event: messages.append(" ".join(event.message.split())))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{kind}")
        path.write_text(document.text + "\n", "utf-8")
        status = reader.readModel(str(path))
    # A warning means that something was dropped or changed.
    complaints = [text for text in messages if text.startswith(("ERROR", "WARNING")) and folder not in text]
    if status != highspy.HighsStatus.kOk or any(
        re.search("ignor|duplicate|not in|undefined", x, re.IGNORECASE) for x in complaints
    ):
        cause = complaints[0] if complaints else "it must have linear constraints, and products as [ … ] / 2"
        document.fail(1, f"HiGHS cannot read this {kind.upper()} file whole: {cause}")
    return reader.getModel()


def _fixed_bits(document: Document, program: Any) -> list[Constraint]:
    kinds = [kind.name for kind in program.integrality_] or ["kContinuous"] * program.num_col_
    fixed = []
    for name, kind, low, high in zip(program.col_names_, kinds, program.col_lower_, program.col_upper_):
        if not (kind == "kInteger" and low > -1 and high < 2) and not (low == high and low in (0, 1)):
            what = f"an integer from {low:g} to {high:g}" if kind == "kInteger" else "continuous"
            found = re.search(rf"(?<!\S){re.escape(name)}(?!\S)", document.text)
            document.fail(
                document.line_at(found.start()) if found else 1,
                f"the variable {name!r} is {what}, and all must be binary",
            )
        if low > 0 or high < 1:
            fixed.append(Constraint({name: 1}, low, high))
    return fixed


def _read(document: Document, kind: str) -> Problem:
    require_meaning(document, "qubo")
    model = _model(document, kind)
    program, hessian = model.lp_, model.hessian_
    names, count, constraints = program.col_names_, program.num_col_, _fixed_bits(document, program)
    pairs, values = np.repeat(np.arange(count), 2).reshape(-1, 2), np.array(program.col_cost_, float)
    if hessian.dim_:
        # The objective has ½ xᵀQx, and one triangle of Q is stored.
        square = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (count, count)).tocoo()
        square.eliminate_zeros()
        pairs = np.concatenate([pairs, np.stack([square.col, square.row], axis=1)])
        values = np.append(values, square.data / (1 + (square.row == square.col)))
    matrix = program.a_matrix_
    rows = sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), (program.num_row_, count)).tocsr()
    for index, (low, high) in enumerate(zip(program.row_lower_, program.row_upper_)):
        own = slice(*rows.indptr[index : index + 2])
        if np.isfinite([low, high]).any():
            try:
                constraints.append(
                    Constraint(dict(zip((names[k] for k in rows.indices[own]), rows.data[own])), low, high)
                )
            except ValueError as error:
                document.fail(1, f"in the row {program.row_names_[index]!r}, {error}")
    sense = "max" if program.sense_.name == "kMaximize" else "min"
    return over_bits(names, pairs, values, sense, program.offset_).subject_to(*constraints)


def read_lp(document: Document) -> Problem:
    return _read(document, "lp")


def read_mps(document: Document) -> Problem:
    return _read(document, "mps")
