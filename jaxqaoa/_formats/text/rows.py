"""Splits text into rows of cells, whichever delimiter and quoting it was saved with."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import is_number
from jaxqaoa._formats.text.plain_numbers import PlainCells

# Cells between blanks: quoted text, a tuple, a dict to the end of the line, a comment, or a word.
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\([^()]*\)(?!\S)|\{.*)|(#(?:\s.*)?$)|(\S+)""")
_ENCLOSED = re.compile(r'"[^"]*"|\{.*|\([^()]*\)|\s#\s.*')
_DECIMAL_COMMA_ROW = re.compile(r"\s*([^\s,]+\s+){2,}[-+]?[\d.]+,\d+([eE][-+]?\d+)?(\s+[^\s,]+)*\s*")
_SPACED_NUMBERS = re.compile(r"(^|\t) *([-+]?\d+|[enh]) +[-+.\d]")
_SIZE_LINE = re.compile(r"(p [a-z]+\s+)?\d+(\s+\d+)+(\s+[A-Za-z]+)?")
_SAMPLE_LINES = 200


class Rows(NamedTuple):
    """Rows that are neither blank nor comments, without their trailing empty cells."""

    lines: Sequence[int]
    cells: Sequence[list[str]]
    # None for runs of blanks.
    delimiter: str | None

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(self.lines[start:stop], self.cells[start:stop], self.delimiter)

    def numbers(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """The ends and the weights, where the rows are plain numbers that were parsed at once."""
        return self.cells.numbers() if isinstance(self.cells, PlainCells) else None

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.cells]

    def require_width(self, document: Document, widths: tuple[int, ...], expected: str) -> None:
        for line, row in zip(self.lines, self.cells):
            if len(row) not in widths:
                cut = (
                    "the file is truncated: " if line == document.last_line and len(row) < min(widths) else ""
                )
                document.fail(line, f"{cut}expected {expected}, got {shown(row)}")


def has_dict(row: list[str]) -> bool:
    """Whether the row ends in attributes as networkx prints them. A delimiter may have cut them up."""
    return row[-1].startswith("{") or (len(row) > 3 and row[2].startswith("{"))


def shown(row: list[str]) -> str:
    text = " ".join(row)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _find_delimiter(lines: list[str]) -> str | None:
    sample = [_ENCLOSED.sub("x", line[:10_000]) for line in lines[:: len(lines) // _SAMPLE_LINES + 1]]
    # A title need not be delimited, so the later lines have the say.
    sample = sample[len(sample) // 2 :]
    for delimiter in "\t;,|":
        holders = [line for line in sample if delimiter in line.strip(" ")]
        if 2 * len(holders) <= len(sample):
            continue
        if delimiter == "," and all(_DECIMAL_COMMA_ROW.fullmatch(line) for line in holders):
            continue
        if delimiter == "\t":
            is_padded = any("\t" not in line.strip() or not line.split("\t")[1].strip() for line in holders)
            if is_padded or any(_SPACED_NUMBERS.search(line) for line in sample):
                continue
            if all(line.strip().split("\t")[0].endswith((",", ";")) for line in holders):
                continue
        return delimiter
    return None


def _words(line: str) -> list[str]:
    found = (match for match in _WORD.finditer(line.rstrip()) if match.lastindex != 4)
    return [
        match[1].replace('""', '"') if match.lastindex == 1 else match[match.lastindex or 0]
        for match in found
    ]


def _quoted_rows(
    document: Document, numbered: list[tuple[int, str]], delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    blanks_after_quote = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)')
    lines = (blanks_after_quote.sub("", line) + "\n" for _, line in numbered)
    reader, consumed = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 0
    try:
        for row in reader:
            yield numbered[consumed][0], row
            consumed = reader.line_num
    except csv.Error as error:
        document.fail(numbered[consumed][0], f"a quoted cell is not closed properly ({error})")


def _is_labelled_row(line: str, delimiter: str | None) -> bool:
    """Whether a line that begins like a comment is a row whose first label is the likes of `#tag`."""
    cells = line[1:].split(delimiter or "\n")
    return (
        len(cells) > 1
        and bool(cells[0][:1].strip())
        and not (is_number(cells[0]) and is_number(cells[1].strip()))
    )


def split_rows(document: Document, comments: str = "#%") -> Rows:
    """`comments` holds the characters that begin a comment line."""
    if (run := document.run) is not None:
        # The run's first rows vouch for its delimiter, and for how the lines above are split.
        above = document.words.count("\n")
        sample = run.text[: run.line_starts[min(2 * above + 3, len(run.ends))]].decode()
        rows = _split(document, document.words + sample, comments)
        head = [(line, row) for line, row in zip(rows.lines, rows.cells) if line <= above]
        if rows.delimiter == run.delimiter or (
            rows.delimiter == "\t" and b" " not in run.text and b"\t\t" not in run.text
        ):
            lines = [line for line, _ in head] + list(range(above + 1, above + 1 + len(run.ends)))
            return Rows(
                lines, PlainCells([row for _, row in head], run, range(len(run.ends))), rows.delimiter
            )
    return _split(document, document.text, comments)


def _split(document: Document, text: str, comments: str) -> Rows:
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not numbered:
        document.fail(1, "expected text, and this is an array file")
    declared = re.fullmatch(r'"?sep=([;,|\t])"?', numbered[0][1])
    numbered = numbered[bool(declared) :]
    kept = [entry for entry in numbered if entry[1].lstrip()[0] not in comments]
    delimiter = declared[1] if declared else _find_delimiter([line for _, line in kept])
    if kept and len(kept) < len(numbered) and delimiter:
        tagged = [
            x for x in numbered if x[0] > kept[0][0] and x[1][0] == "#" and _is_labelled_row(x[1], delimiter)
        ]
        if tagged:
            kept = sorted(kept + tagged)
            document.notes.append(
                f"read {len(tagged)} line(s) that begin with '#' as rows, first line {tagged[0][0]}"
            )
    if delimiter is None:
        is_plain = re.compile("""["'({#]""").search
        cells = [line.split() if is_plain(line) is None else _words(line) for _, line in kept]
        return Rows([number for number, _ in kept], cells, None)

    lines, cells = [], []
    is_quoted = '"' in text
    for number, row in (
        _quoted_rows(document, kept, delimiter) if is_quoted else ((n, x.split(delimiter)) for n, x in kept)
    ):
        row = [cell.strip() for cell in row]
        while row and not row[-1]:
            row.pop()
        if len(row) == 1 and _SIZE_LINE.fullmatch(row[0]):
            row = row[0].split()
        if row:
            lines.append(number)
            cells.append(row)
    return Rows(lines, cells, delimiter)


def skip_title(document: Document, rows: Rows, first: int) -> Rows:
    """The rows from `first` on."""
    if first:
        document.notes.append(f"skipped the text above line {rows.lines[first]}, from {shown(rows.cells[0])}")
    return rows.part(first) if first else rows


def pick_section(document: Document, rows: Rows, headers: list[int]) -> Rows:
    """The rows from one of the given headers up to the next."""
    index = document.pick([rows.lines[header] for header in headers])
    if index == 0:
        return skip_title(document, rows if len(headers) == 1 else rows.part(0, headers[1]), headers[0])
    return rows.part(headers[index], [*headers, None][index + 1])
