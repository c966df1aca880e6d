"""Long runs of `u v` or `u v w` in plain numbers, parsed by NumPy instead of cell by cell."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

# Shorter files are quick either way.
LEAST_BYTES = 2**16
_HEAD_BYTES = 2**14
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The run begins with three rows of one form.
_BEGINNING = {
    (delimiter, width): re.compile(
        rf"^(?:\d+{gap}\d+{(gap + _NUMBER) * (width - 2)}{end}\n){{3}}", re.MULTILINE | re.ASCII
    )
    for delimiter, gap, end in ((None, "[ \t]+", "[ \t]*"), (",", ",", ""))
    for width in (2, 3)
}


class Run(NamedTuple):
    """The rest of a text from `start` on."""

    start: int
    delimiter: str | None
    ends: np.ndarray
    weights: np.ndarray | None
    text: bytes
    line_starts: np.ndarray

    def row(self, index: int) -> list[str]:
        return (
            self.text[self.line_starts[index] : self.line_starts[index + 1] - 1]
            .decode()
            .split(self.delimiter)
        )


def find_run(text: str) -> Run | None:
    if len(text) < LEAST_BYTES:
        return None
    matches = ((pattern.search(text, 0, _HEAD_BYTES), form) for form, pattern in _BEGINNING.items())
    if not (found := [(match.start(), form) for match, form in matches if match]):
        return None
    start, (delimiter, width) = min(found, key=lambda each: each[0])
    body = text[start:].rstrip().encode(errors="replace")
    if body.translate(None, b"0123456789.eE+-\n" + (b"," if delimiter else b" \t")):
        return None
    columns = [("ends", np.int64, 2), ("weight", np.float64)][: width - 1]
    try:
        table = np.loadtxt(io.StringIO(text[start:]), columns, comments=None, delimiter=delimiter, ndmin=1)
    except ValueError:
        return None
    line_starts = np.concatenate(
        [[0], np.flatnonzero(np.frombuffer(body, np.uint8) == 10) + 1, [len(body) + 1]]
    )
    ends, weights = (
        np.ascontiguousarray(table["ends"]),
        np.ascontiguousarray(table["weight"]) if width == 3 else None,
    )
    # Blank lines, and numbers that are out of range, take the usual path and get its errors.
    is_plain = len(line_starts) == len(table) + 1 and 0 <= ends.min() <= ends.max() < 10**18
    if not (is_plain and (weights is None or np.isfinite(weights).all())):
        return None
    return Run(start, delimiter, ends, weights, body, line_starts)


class PlainCells(Sequence[list[str]]):
    """Rows that were split as usual, followed by some rows of a run, which are split only when asked for."""

    def __init__(self, head: list[list[str]], run: Run, rows: range) -> None:
        self.head, self.run, self.rows = head, run, rows

    def __len__(self) -> int:
        return len(self.head) + len(self.rows)

    def __iter__(self) -> Iterator[list[str]]:
        yield from self.head
        yield from map(self.run.row, self.rows)

    def __getitem__(self, index: Any) -> Any:
        places, count = range(len(self))[index], len(self.head)
        if isinstance(places, int):
            return self.head[places] if places < count else self.run.row(self.rows[places - count])
        rows = self.rows[max(places.start - count, 0) : max(places.stop - count, 0)]
        return PlainCells(self.head[places.start : places.stop], self.run, rows)

    def numbers(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """The ends and the weights, if all rows are of the run."""
        own = slice(self.rows.start, self.rows.stop)
        return (
            None
            if self.head
            else (self.run.ends[own], None if self.run.weights is None else self.run.weights[own])
        )
