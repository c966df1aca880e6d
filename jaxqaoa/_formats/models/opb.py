"""OPB, the format of the pseudo-Boolean competitions: any objective, and linear constraints."""

import itertools
import re
from collections import defaultdict

import numpy as np

from jaxqaoa._errors import Refusal
from jaxqaoa._formats.entries import require_meaning
from jaxqaoa._formats.models.linear_programs import require_few_variables
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import numbers
from jaxqaoa._formats.text.rows import shown
from jaxqaoa._problem.boolean import expand
from jaxqaoa._problem.constraints import Constraint, less_constants
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.limits import VARIABLES
from jaxqaoa._problem.problem import Problem, assemble

SIGN = re.compile(
    r"\A\s*\*\s*#variable=|\A(?>(?:\s*\*.*\n)*)\s*(?:m(?:in|ax)\s*:|[-+]?\d+\s+~?x\d+\s[^;=]*=)"
    # The objective of a large model may fill the whole part of the file that is searched.
    r"(?:[^;]*+;|(?:\s*[-+]?[\d.]+(?:\s+~?x\d+)+){20})"
)
_SIZES = re.compile(r"#variable=\s*(\d{1,18})\s+#constraint=\s*(\d{1,18})")
_COMMENT = re.compile(r"^[ \t]*\*.*", re.MULTILINE)
_NUMBER = r"[-+]?\s*+\d++(?:\.\d*+)?"
_STATEMENT = re.compile(rf"(?:(min|max)\s*:)?([^<>=]*+)(?:(>=|<=|=)\s*+({_NUMBER}))?", re.ASCII)
_TERM = re.compile(rf"({_NUMBER})((?>(?:\s++~?[A-Za-z]\w*+)*))(?![\w.])\s*", re.ASCII)
_VARIABLE = re.compile(r"(?<![^\s~])[A-Za-z]\w*+(?!\s*+:)", re.ASCII)
_SCALING = re.compile(r"^[ \t]*\*[ \t]*Obj\.[ \t]*(scale|offset)[ \t]*:(.*)", re.MULTILINE | re.IGNORECASE)
# A coefficient, and each literal's variable and whether it is negated.
Term = tuple[float, list[tuple[str, bool]]]


def _terms(document: Document, line: int, text: str) -> list[Term]:
    terms, position = [], 0
    text = text.strip()
    while position < len(text):
        if not (match := _TERM.match(text, position)):
            document.fail(
                line, f"expected a coefficient and literals, got {shown(text[position:].split(None, 30))}"
            )
        literals = [(word.lstrip("~"), word[0] == "~") for word in dict.fromkeys(match[2].split())]
        terms.append((float("".join(match[1].split())), literals))
        position = match.end()
    return terms


def _constraint(document: Document, line: int, terms: list[Term], relation: str, bound: float) -> Constraint:
    coefficients: dict[str, float] = defaultdict(float)
    bound = less_constants(bound, [value for value, literals in terms if not literals or literals[0][1]])
    for value, literals in terms:
        if len(literals) > 1:
            document.fail(line, "a constraint must be linear, and this one has a product of literals")
        for name, is_negated in literals:
            coefficients[name] += -value if is_negated else value
    try:
        return Constraint(
            dict(coefficients), None if relation == "<=" else bound, None if relation == ">=" else bound
        )
    except Refusal as error:
        document.fail(line, str(error))


def _labels(document: Document, names: list[str], declared: int) -> list[str]:
    if not all(re.fullmatch(r"x[1-9]\d{0,17}", name) for name in names):
        return list(dict.fromkeys(names))
    return [f"x{k}" for k in sorted({*range(1, declared + 1), *(int(name[1:]) for name in names)})]


def _scaling(document: Document) -> tuple[float, float]:
    """The format has whole numbers, so comments give the factor and the constant of the true objective."""
    found, line = {"scale": 1.0, "offset": 0.0}, 1
    for match in itertools.islice(_SCALING.finditer(document.text), 2):
        line = document.line_at(match.start())
        found[match[1].lower()] = float(numbers(document, [match[2].strip()], [line])[0])
    scale, offset = found.values()
    if not scale:
        document.fail(line, "the scale of the objective must not be 0")
    if "SCIP STATISTICS" in document.text[:1000]:
        if abs(scale) > 1:
            document.fail(
                line,
                f"versions of SCIP differ on whether to multiply or divide by {scale:g}; write LP or MPS",
            )
        # Under its banner, SCIP 10 gives the offset in the units of the file.
        offset *= scale
    if (scale, offset) != (1, 0):
        document.notes.append(f"as the comments say, the cost is {scale:g} × the objective {offset:+g}")
    return scale, offset


def read_opb(document: Document) -> Problem:
    require_meaning(document, "qubo")
    text, sizes = _COMMENT.sub("", document.text), _SIZES.search(document.text)
    if sizes:
        document.require_at_most(document.line_at(sizes.start()), int(sizes[1]), *VARIABLES)
    require_few_variables(document, text, _VARIABLE)
    *statements, rest = text.split(";")
    if rest.strip() or not statements:
        document.fail(document.last_line, "the file is truncated: it does not end in ';'")
    sense, objective, constraints, names, last = None, [], [], [], 1
    for statement in statements:
        line, last = (
            last + statement[: -len(statement.lstrip()) or None].count("\n"),
            last + statement.count("\n"),
        )
        match = _STATEMENT.fullmatch(statement.strip())
        if not match or bool(match[1]) == bool(match[3]) or (match[1] and sense):
            document.fail(line, f"expected one objective, or a constraint, got {shown(statement.split())}")
        terms = _terms(document, line, match[2])
        names += [name for _, literals in terms for name, _ in literals]
        if match[1]:
            sense, objective = match[1], terms
        else:
            constraints.append(_constraint(document, line, terms, match[3], float("".join(match[4].split()))))
    if sizes:
        document.require_count(
            document.line_at(sizes.start()), int(sizes[2]), len(constraints), "constraints"
        )
    labels = _labels(document, names, int(sizes[1]) if sizes else 0)
    qubit = {label: index for index, label in enumerate(labels)}
    monomials = Hypergraph.from_lists(
        len(labels), [[qubit[name] for name, _ in each] for _, each in objective]
    )
    signs = np.array([1 if is_negated else -1 for _, each in objective for _, is_negated in each], int)
    values = np.array([value for value, _ in objective], float)
    scale, offset = _scaling(document)
    sense = "max" if (sense == "max") != (scale < 0) else "min"
    return assemble(labels, *expand(monomials, signs, scale * values), sense, offset).subject_to(*constraints)
