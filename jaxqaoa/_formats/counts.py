"""A file of counts: JSON, or a table of bit strings with or without their counts."""

import csv
import io
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._formats.options import Options
from jaxqaoa._formats.text.document import Document

_WORD = re.compile(r"[01][01 ]*|0x[0-9a-fA-F]+")
_COUNT_HEADER = re.compile(r"count|freq|occur|shots", re.IGNORECASE)


def _of_json(document: Document) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            document.fail(
                document.line_at(document.text.rfind(f'"{key}"')), f"{_checks.brief(key)} is listed twice"
            )
        return found

    try:
        stored = json.loads(document.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        document.fail(error.lineno, error.msg)
    except RecursionError:
        document.fail(1, "it is nested too deeply")
    # The keys that lead to the counts in the output of Qiskit's `Result.to_dict`. Each may be missing.
    for key in ("results", "data", "counts"):
        stored = stored.get(key, stored) if isinstance(stored, dict) else stored
        if isinstance(stored, list) and stored and all(isinstance(x, str) for x in stored):
            return Counter(stored)
        if isinstance(stored, list) and len(stored) == 1:
            stored = stored[0]
    if not isinstance(stored, dict):
        document.fail(
            1, 'expected the counts of one circuit, like {"0110": 12, "1001": 9}, or a list of bit strings'
        )
    return stored


def _of_table(document: Document) -> dict[str, Any]:
    counts: Counter[str] = Counter()
    delimiter = next((mark for mark in ",;\t" if mark in document.text), ",")
    rows, width, order = csv.reader(io.StringIO(document.text), delimiter=delimiter), None, 1
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            # A separator may end the line.
            if not any(cells := cells if any(cells[2:]) else cells[:2]):
                continue
            is_first, width = width is None, width or len(cells)
            if is_first and not any(character.isdigit() for character in "".join(cells)):
                order = -1 if _COUNT_HEADER.search(cells[0]) and not _COUNT_HEADER.search(cells[-1]) else 1
                continue
            cells = cells[::order]
            number = cells[1] if len(cells) > 1 else "1"
            if len(cells) != width or width > 2 or not _WORD.fullmatch(cells[0]):
                document.fail(rows.line_num, f"expected a bit string and its count, got {_checks.brief(row)}")
            if not re.fullmatch(r"[0-9]{1,15}(\.0)?", number):
                cause = "cannot be negative" if number.startswith("-") else "must be a whole number of shots"
                document.fail(rows.line_num, f"a count {cause}, got {_checks.brief(number)}")
            counts[cells[0]] += int(float(number))
    except csv.Error as error:
        document.fail(rows.line_num, str(error))
    return counts


def read_counts(path: Path) -> dict[str, Any]:
    """`score` checks the keys and the counts of JSON."""
    document = Document(path, Options())
    return (_of_json if document.text.lstrip()[:1] in ("{", "[") else _of_table)(document)
