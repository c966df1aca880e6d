"""A file of numbers and nothing else."""

from pathlib import Path

import numpy as np

from jaxqaoa._formats.options import Options
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import numbers
from jaxqaoa._formats.text.rows import split_rows


def read_numbers(path: Path) -> np.ndarray:
    document = Document(path, Options())
    rows = split_rows(document)
    lines = [line for line, row in zip(rows.lines, rows.cells) for _ in row]
    return numbers(document, [cell for row in rows.cells for cell in row], lines, rows.delimiter)
