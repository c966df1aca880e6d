"""Pauli strings with coefficients: in either order, or as Qiskit and Python print them."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.entries import over_terms, require_meaning
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import numbers
from jaxqaoa._formats.text.rows import shown
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.limits import VARIABLES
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
_COMMA_SEPARATES = re.compile(r"[\[{]|\([^()\n]*j|[IXYZ][\"']?\s*,|,\s*[\"']?[IXYZ]")
_WRITTEN = r"\d(?:[\d.,]*\d)?(?:[eE][-+]?\d+)?"
# Numbers that may hold a comma: any, or where commas separate cells, those in quotes.
_ANY_NUMBER = re.compile(rf"(?<![\w.]){_WRITTEN}(?![\w.])", re.ASCII)
_QUOTED_NUMBER = re.compile(rf'(?:(?<=")|(?<="[-+])){_WRITTEN}(?=")', re.ASCII)
_ACCOUNTED = re.compile(rf"(?<![\w(*])\(\s*{_WRITTEN}\s*\)(?!\s*\*)", re.ASCII)
_SAMPLE = 2**16


class Term(NamedTuple):
    line: int
    letters: str
    coefficient: complex
    # In the sparse form, the qubit of each letter.
    qubits: tuple[int, ...] | None = None


def _with_plain_numbers(document: Document, text: str) -> str:
    """Without marks for thousands, and with decimal points, by the rules for tables."""
    has_cells = _COMMA_SEPARATES.search(text)
    found = list((_QUOTED_NUMBER if has_cells else _ANY_NUMBER).finditer(text))
    if not any("," in match[0] for match in found) and ";" not in text and document.options.decimal != ",":
        return text
    gaps = [text[a:b] for a, b in zip([0, *(x.end() for x in found)], [*(x.start() for x in found), None])]
    lines = 1 + np.cumsum([gap.count("\n") for gap in gaps])
    values = numbers(document, [match[0] for match in found], lines.tolist(), ";" if ";" in text else None)
    return "".join(gap + value for gap, value in zip(gaps, [*map(repr, values.tolist()), ""]))


def _sparse_terms(strings: list[tuple[int, str]], values: list[complex], kinds: str) -> list[Term] | None:
    """Letters, their qubits and a coefficient, as `SparsePauliOp.from_sparse_list` takes them."""
    if kinds != "".join("s" + "n" * (len(letters) + 1) for _, letters in strings):
        return None
    terms, rest = [], iter(values)
    for line, letters in strings:
        *places, coefficient = itertools.islice(rest, len(letters) + 1)
        if not all(x.real >= 0 and x.real.is_integer() and not x.imag for x in places):
            return None
        terms.append(Term(line, letters, coefficient, tuple(int(x.real) for x in places)))
    return terms


def _terms(document: Document) -> list[Term]:
    text = _COMMENT.sub("", document.text)
    first, _, rest = text.lstrip().partition("\n")
    if not (_SIGN.search(first) or re.search(r"[\d(\[{]|\bI\b", first)):
        # A header.
        text = "\n" * (text.count("\n") - rest.count("\n")) + rest
    text = _with_plain_numbers(document, text)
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
    if count and (sparse := _sparse_terms(strings, values, kinds)):
        return sparse
    if not count or kinds not in ("sn" * count, "ns" * count, "s" * count + "n" * count):
        document.fail(
            document.last_line, f"expected one coefficient per Pauli string, got {len(values)} for {count}"
        )
    return [Term(*string, value) for string, value in zip(strings, values)]


def is_paulis(document: Document) -> bool:
    if not _SIGN.search(head := _COMMENT.sub("", document.text[:_SAMPLE])):
        return False
    if "SparsePauliOp" in head:
        return True
    for mark in ".,":
        try:
            terms = _terms(document.with_options(decimal=mark))
        except ValueError:
            continue
        # One row `X Z 1` would be an edge.
        return len({term.line for term in terms}) == len(terms) or "[" in head or "{" in head or "*" in head
    return False


def pauli_problem(document: Document, terms: list[Term]) -> Problem:
    """Qubit 0 is the last letter."""
    require_meaning(document, "ising")
    count = len(terms[0].letters) if terms else 0
    for line, letters, coefficient, places in terms:
        if other := re.search("[^IZ]", letters):
            document.fail(
                line, f"a cost may hold only I and Z, but {_checks.brief(letters)} has {other[0]!r}"
            )
        if places and len(set(places)) < len(places):
            document.fail(line, f"a qubit occurs twice in {places}")
        if places is None and len(letters) != count:
            document.fail(line, f"this Pauli string has {len(letters)} letters, and the first has {count}")
        if coefficient.imag or not np.isfinite(coefficient):
            document.fail(line, f"a coefficient must be a finite real number, got {coefficient}")
    if terms and terms[0].qubits:
        count = 1 + max(qubit for term in terms for qubit in term.qubits or ())
        document.require_at_most(1, count, *VARIABLES)
        qubits = [
            [k for k, letter in zip(term.qubits or (), term.letters) if letter == "Z"] for term in terms
        ]
    else:
        qubits = [[match.start() for match in re.finditer("Z", term.letters[::-1])] for term in terms]
    weights = np.array([term.coefficient.real for term in terms], float)
    return over_terms(document, range(count), Hypergraph.from_lists(count, qubits), weights)


def read_paulis(document: Document) -> Problem:
    text = _COMMENT.sub("", document.text)
    # Python puts signed numbers in brackets too, and a spreadsheet does not.
    if (found := _ACCOUNTED.search(text)) and not re.search(r"\(\s*[-+]", text):
        number = found[0].strip("( )")
        document.fail(
            text.count("\n", 0, found.start()) + 1,
            f"{found[0]} is -{number} in a spreadsheet, and +{number} in Python; write it with its sign",
        )
    terms = _terms(document)
    problem = pauli_problem(document, terms)
    if terms[0].qubits is None:
        document.notes.append("qubit 0 is the last letter of each Pauli string, as in Qiskit")
    return problem
