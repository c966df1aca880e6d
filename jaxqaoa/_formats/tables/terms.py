"""Rows of variables followed by a coefficient: fields among couplings, and terms of any order."""

import numpy as np

from jaxqaoa._formats.entries import over_terms, settle_repeats
from jaxqaoa._formats.tables.evidence import label_doubt
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import index_cells, is_number, is_whole, numbers
from jaxqaoa._formats.text.rows import Rows, shown, split_rows
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem


def has_fields(rows: Rows) -> bool:
    """Whether some rows are couplings, and the others can only be a variable and its field."""
    filled = [[cell for cell in row if cell] for row in rows.cells]
    if set(map(len, filled)) != {2, 3} or not all(is_number(row[-1]) for row in filled):
        return False
    labels = {cell for row in filled for cell in row[:-1]}
    return any(
        len(row) == 2 and row[1] not in labels and not (is_whole(row[1]) and row[1][0] != "-")
        for row in filled
    )


def _has_coupled_variables(rows: list[list[str]]) -> bool:
    """Whether the labels are of one kind, and those with a field are not all apart from the couplings."""
    fields, coupled = (
        {x for row in rows if (len(row) > 2) == many for x in row[:-1]} for many in (False, True)
    )
    return len(set(map(is_number, fields | coupled))) == 1 and not (fields and fields.isdisjoint(coupled))


def read_terms(document: Document, rows: Rows | None = None) -> Problem:
    rows = rows or split_rows(document)
    filled = [[cell for cell in row if cell] for row in rows.cells]
    if not filled:
        document.fail(document.last_line, "the file holds only comments")
    for line, row in zip(rows.lines, filled):
        if len(row) < 2:
            document.fail(line, f"expected variables and then a coefficient, got {shown(row)}")
        # As on the diagonal of a matrix, `u u h` is a field.
        if len(row) == 3 and row[0] == row[1]:
            del row[0]
        if len(set(row[:-1])) < len(row) - 1:
            document.fail(line, f"a variable occurs twice in {shown(row)}")
    cells, orders = [cell for row in filled for cell in row[:-1]], np.array([len(row) - 1 for row in filled])
    if doubt := label_doubt(cells, np.repeat(rows.lines, orders).tolist()):
        document.fail(*doubt)
    coefficients = [row[-1] for row in filled]
    if document.is_trial and all(cell.isdecimal() for cell in coefficients) and not document.options.problem:
        document.fail(rows.lines[0], "nothing marks the last cells as coefficients")
    if document.is_trial and not _has_coupled_variables(filled):
        document.fail(
            rows.lines[0], "the rows may as well be a solution, a total, or operators with their qubits"
        )
    weights, (labels, qubits) = (
        numbers(document, coefficients, rows.lines, rows.delimiter),
        index_cells(cells),
    )
    terms = Hypergraph(len(labels), offsets(orders), qubits)
    kept, weights = settle_repeats(document, labels, terms, weights, rows.lines)
    return over_terms(document, labels, terms.select(kept), weights)
