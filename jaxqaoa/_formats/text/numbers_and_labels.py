"""Turns cells into numbers and labels."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.text.document import Document

_NUMBER_LIKE = re.compile(r"[-+]?([.,]?\d[\d.,]*(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_WHOLE = re.compile(r"[-+]?\d{1,18}([.,]0*)?", re.ASCII)
_WHOLE_LABEL = re.compile(r"-?(0|[1-9]\d{0,29})(\.0)?", re.ASCII)
_SAVETXT_LABEL = re.compile(r"-?\d\.\d{3,}[eE]\+(0\d|1[0-4])", re.ASCII)
_TUPLE_LABEL = re.compile(r"\(-?\d{1,18}(, ?-?\d{1,18})+\)", re.ASCII)
_THOUSANDS_WITH_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, valid or not."""
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell))


def _is_plain(cells: Sequence[str]) -> bool:
    # Python's own conversions also take underscores and the digits of other scripts.
    joined = "".join(cells)
    return joined.isascii() and "_" not in joined


def integers(document: Document, cells: Sequence[str], lines: Sequence[int], what: str) -> np.ndarray:
    try:
        if _is_plain(cells) and max(map(len, cells), default=0) <= 18:
            return np.fromiter(map(int, cells), np.int64, len(cells))
    except ValueError:
        pass
    for line, cell in zip(lines, cells):
        if not is_whole(cell):
            if cell.isascii() and cell.isdigit():
                document.require_at_most(line, int(cell[:100]), 10**18 - 1, f"as {what} would")
            document.fail(line, f"{what} must be a whole number, got {_checks.brief(cell)}")
    return np.array([int(re.split("[.,]", cell)[0]) for cell in cells], np.int64)


def counts(document: Document, line: int, cells: Sequence[str], *limits: tuple[int, str]) -> list[int]:
    """The sizes that a header declares, each held to its limit."""
    sizes = integers(document, cells, [line] * len(cells), "a size").tolist()
    for size, (limit, what) in zip(sizes, limits):
        if size < 0:
            document.fail(line, f"the number of {what} must not be negative, got {size}")
        document.require_at_most(line, size, limit, what)
    return sizes


def _decimal_mark(
    document: Document, cells: Sequence[str], lines: Sequence[int], delimiter: str | None
) -> str:
    marks = [document.options.decimal] if document.options.decimal else [".", ","]
    for line, cell in zip(lines, cells):
        fitting = [mark for mark in marks if _WRITTEN_WITH[mark].fullmatch(cell)]
        if not fitting:
            style = (
                f" with the decimal mark {marks[0]!r}"
                if re.search(r"\d[.,]\d", cell) and len(marks) == 1
                else ""
            )
            document.fail(line, f"a weight must be a finite number{style}, got {_checks.brief(cell)}")
        marks = fitting
    marked = next(((line, cell) for line, cell in zip(lines, cells) if "," in cell or "." in cell), None)
    if len(marks) == 1 or marked is None:
        return marks[0]
    if delimiter == ";" and not any("." in cell for cell in cells):
        return ","
    document.fail(
        marked[0],
        f"{marked[1]!r} may mark thousands or decimals",
        remedies=[{"decimal": mark} for mark in ".,"],
    )


def numbers(
    document: Document, cells: Sequence[str], lines: Sequence[int], delimiter: str | None = None
) -> np.ndarray:
    """Finite numbers. One decimal mark holds for all cells, and they decide it together."""
    values = None
    # Beside semicolons, 1.234 may be a thousand and more.
    may_group = delimiter == ";" and all(
        _THOUSANDS_WITH_POINTS.fullmatch(cell) for cell in cells if "." in cell
    )
    if document.options.decimal != "," and not may_group and _is_plain(cells):
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            values = None
    if values is None:
        mark = _decimal_mark(document, cells, lines, delimiter)
        plain = str.maketrans({",": None, ".": None, " ": None, "'": None} | {mark: "."})
        values = np.array([float(cell.translate(plain)) for cell in cells])
        if mark == ",":
            document.notes.append("read commas in numbers as decimal marks")
    if not (finite := np.isfinite(values)).all():
        first = int(np.argmin(finite))
        document.fail(lines[first], f"a weight must be a finite number, got {_checks.brief(cells[first])}")
    return values


def typed_labels(texts: Sequence[str]) -> list[Hashable]:
    """Integers, or tuples of them, if all the labels are; else the text. `1` and `1.0` are one label."""
    if all(_WHOLE_LABEL.fullmatch(text) for text in texts):
        return [int(text.removesuffix(".0")) for text in texts]
    if all(_SAVETXT_LABEL.fullmatch(text) and float(text).is_integer() for text in texts):
        return [int(float(text)) for text in texts]
    if all(_TUPLE_LABEL.fullmatch(text) for text in texts):
        return [tuple(map(int, text[1:-1].split(","))) for text in texts]
    return [unicodedata.normalize("NFC", text) for text in texts]


def folded(text: str) -> str:
    """The text without its case, its outer blanks and points, and its choice of Unicode forms."""
    return unicodedata.normalize("NFKC", text).casefold().strip(" .")


def lookalike_notes(labels: Sequence[Hashable]) -> list[str]:
    seen: dict[str, str] = {}
    for label in labels if str in set(map(type, labels)) else ():
        if isinstance(label, str) and (other := seen.setdefault(folded(label), label)) != label:
            return [f"kept the labels {other!r} and {label!r} apart, though they look alike"]
    return []


def in_reading_order(labels: Sequence[Hashable]) -> list[Hashable]:
    """The distinct labels: ascending if all are integers, else by first appearance."""
    distinct: list = list(dict.fromkeys(labels))
    return sorted(distinct) if all(type(label) is int for label in distinct) else distinct


def index_cells(cells: Sequence[str]) -> tuple[list[Hashable], np.ndarray]:
    """The distinct labels, and each cell's index among them."""
    texts = list(dict.fromkeys(cells))
    typed = typed_labels(texts)
    labels = in_reading_order(typed)
    index = {label: position for position, label in enumerate(labels)}
    of_text = {text: index[label] for text, label in zip(texts, typed)}
    return labels, np.fromiter(map(of_text.__getitem__, cells), np.int64, len(cells))


def vertices(
    document: Document, columns: Sequence[Sequence[str]], lines: Sequence[int], count: int, first: int | None
) -> tuple[range, np.ndarray]:
    """Numbered vertices: their labels, and `(rows, columns)` indices. `first=None` is 1 unless 0 occurs."""
    found = np.stack([integers(document, cells, lines, "a vertex") for cells in columns], axis=1)
    return numbered(document, found, lines, count, first)


def numbered(
    document: Document, found: np.ndarray, lines: Sequence[int], count: int, first: int | None
) -> tuple[range, np.ndarray]:
    if first is None:
        first = int(not (found.size and found.min() == 0 and found.max() < count))
        if not first:
            document.notes.append("vertices are numbered from 0")
    if (outside := (found < first) | (found >= first + count)).any():
        row = int(np.argmax(outside.any(axis=1)))
        document.fail(
            lines[row],
            f"vertex {found[outside][0]} is outside the declared range, {first} to {first + count - 1}",
        )
    return range(first, first + count), found - first


def has_plain_labels(document: Document) -> bool:
    """Whether the numbers in the first two columns of the run are labels that `typed_labels`
    makes integers."""
    run = document.run
    if run is None:
        return False
    codes = np.frombuffer(run.text + b"\n", np.uint8)
    is_gap = (codes <= ord(" ")) | (codes == ord(","))
    starts = np.flatnonzero(~is_gap & np.append(True, is_gap[:-1])).reshape(len(run.ends), -1)[:, :2]
    return bool(((codes[starts] > ord("0")) | ((codes[starts] == ord("0")) & is_gap[starts + 1])).all())


def index_numbers(ends: np.ndarray) -> tuple[list[Hashable], np.ndarray]:
    """`index_cells`, for integers."""
    if ends.max() > 4 * ends.size:
        labels, indices = np.unique(ends, return_inverse=True)
        return labels.tolist(), indices
    occurs = np.bincount(ends.ravel()) > 0
    return list(np.flatnonzero(occurs).tolist()), (np.cumsum(occurs) - 1)[ends]
