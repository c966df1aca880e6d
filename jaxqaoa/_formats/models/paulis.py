"""Pauli strings with coefficients: in either order, or as Qiskit and Python print them."""

import re
from typing import NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.entries import over_terms, require_meaning
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.rows import shown
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem

_COMMENT = re.compile(r"#.*")
_WRAPPERS = (
    r"SparsePauliOp(?:\.from_list)?|Pauli(?:SumOp|List)?|coeffs\s*=|"
    r"n(?:p|umpy)\.(?:complex|float|int)\d+|(?:np\.)?array"
)
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<letters>(?<![\w.])[IXYZ]+(?![\w.]))
    |(?:(?P<sign>[-+])\s*)?\(?(?P<number>[-+]?{_REAL}(?:\s*[-+]\s*{_REAL}j|j)?)(?![\w.])
    |[\s,;:|*()\[\]{{}}'"]+|{_WRAPPERS}
    |(?P<minus>-)(?=\s*[IXYZ])|\+|(?P<other>[^\s,;]+)""",
    re.VERBOSE | re.ASCII,
)
_SIGN = re.compile(r"(?<![\w.])(?:I*Z[IZ]*|[IXYZ]{2,})(?![\w.])")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_SAMPLE = 2**16


class Term(NamedTuple):
    line: int
    letters: str
    coefficient: complex


def _terms(document: Document) -> list[Term]:
    text = _COMMENT.sub("", document.text)
    first, _, rest = text.lstrip().partition("\n")
    if not (_SIGN.search(first) or re.search(r"[\d(\[{]|\bI\b", first)):
        # A header.
        text = "\n" * (text.count("\n") - rest.count("\n")) + rest
    if not re.search(r"[\[({.]|[IXYZ]\"?,|,\s*\"?[IXYZ]", text):
        text = _DECIMAL_COMMA.sub(".", text)
    strings: list[tuple[int, str]] = []
    values: list[complex] = []
    kinds, line = "", 1
    for token in _TOKEN.finditer(text):
        if token["other"] or token["minus"]:
            document.fail(line, f"expected Pauli strings and their coefficients, got {shown([token[0]])}")
        if token["letters"]:
            strings.append((line, token["letters"]))
            kinds += "s"
        elif token["number"]:
            values.append(complex("".join(token["number"].split())) * (-1 if token["sign"] == "-" else 1))
            kinds += "n"
        line += token[0].count("\n")
    count = len(strings)
    if not count or kinds not in ("sn" * count, "ns" * count, "s" * count + "n" * count):
        document.fail(
            document.last_line, f"expected one coefficient a Pauli string, got {len(values)} for {count}"
        )
    return [Term(*string, value) for string, value in zip(strings, values)]


def is_paulis(document: Document) -> bool:
    if not _SIGN.search(head := _COMMENT.sub("", document.text[:_SAMPLE])):
        return False
    if "SparsePauliOp" in head:
        return True
    try:
        terms = _terms(document.with_options())
    except ValueError:
        return False
    # One row `X Z 1` would be an edge.
    return len({term.line for term in terms}) == len(terms) or "[" in head or "{" in head or "*" in head


def pauli_problem(document: Document, terms: list[Term]) -> Problem:
    """Qubit 0 is the last letter."""
    require_meaning(document, "ising")
    count = len(terms[0].letters) if terms else 0
    for line, letters, coefficient in terms:
        if other := re.search("[^IZ]", letters):
            document.fail(
                line, f"a cost may hold only I and Z, but {_checks.brief(letters)} has {other[0]!r}"
            )
        if len(letters) != count:
            document.fail(line, f"this Pauli string has {len(letters)} letters, and the first has {count}")
        if coefficient.imag or not np.isfinite(coefficient):
            document.fail(line, f"a coefficient must be a finite real number, got {coefficient}")
    qubits = [[match.start() for match in re.finditer("Z", term.letters[::-1])] for term in terms]
    weights = np.array([term.coefficient.real for term in terms], float)
    return over_terms(document, range(count), Hypergraph.from_lists(count, qubits), weights)


def read_paulis(document: Document) -> Problem:
    problem = pauli_problem(document, _terms(document))
    document.notes.append("qubit 0 is the last letter of each Pauli string, as in Qiskit")
    return problem
