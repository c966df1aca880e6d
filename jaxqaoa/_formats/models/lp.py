"""The LP format, in the dialects of CPLEX, Gurobi, SCIP, HiGHS, CBC and the packages that write for them."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NoReturn

from jaxqaoa import _checks
from jaxqaoa._formats.models.linear_programs import LinearProgram, LinearRow, require_few_variables
from jaxqaoa._formats.text.document import Document
from jaxqaoa._problem.limits import TERMS
from jaxqaoa._problem.problem import Problem

_SPELLINGS = {
    "min": "min, minimize, minimise, minimum",
    "max": "max, maximize, maximise, maximum",
    "rows": "subject to, such that, st, st., s.t, s.t., lazy constraints",
    "bounds": "bounds, bound",
    "binary": "binaries, binary, bin",
    "integer": "generals, general, gen, integers, integer",
    "end": "end",
    # These sections are refused unless they are empty.
    "semi-continuous variables": "semi-continuous, semi, semis",
    "special ordered sets (SOS)": "sos",
    "general constraints": "general constraints, general constraint, gencons, g.c.",
    "user cuts": "user cuts",
    "piecewise-linear objectives (PWLObj)": "pwlobj, pwl",
    "several objectives": "multi-objectives, multi-objective",
    "scenarios": "scenario",
}
_SECTIONS = {word: section for section, words in _SPELLINGS.items() for word in words.split(", ")}
_RELATIONS = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
_REVERSED = {"<=": ">=", ">=": "<=", "=": "="}
_SIGNS = {"+": 1.0, "-": -1.0}
_INFINITY = ("inf", "infinity")

_COMMENT = re.compile(r"\\.*|/\*(?s:.*?)(?:\*/|\Z)|;(?=[ \t]*(?:\\|$))", re.MULTILINE)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Gurobi's names end in indices, as x[0,1] does.
_INDICES = r"\[[^\s\[\]]*\]"
_NAME = rf"[^-+*^<>=:\[\]/\s\d.,;](?>(?:[^-+*^<>=:\[\]\s]++|{_INDICES})*)"
_PHRASES = "|".join(word.replace(" ", r"[ \t]+") for word in _SECTIONS if " " in word or "-" in word)
_LABEL = rf"(?<!\S)(?>(?:[^\s:\[\]]++|{_INDICES})+)[ \t]*:"
_TOKEN = re.compile(
    rf"(?<!\S)(?P<word>(?i:{_PHRASES}))(?:[ \t]*:|(?!\S))|(?P<label>{_LABEL})|(?P<number>{_NUMBER})"
    rf"|(?P<name>{_NAME})|(?P<mark><?->|[<>=]=|=[<>]|\S)|(?P<newline>\n)",
    re.ASCII,
)
_VARIABLE = re.compile(rf"(?<![^-+*\s])({_NAME})(?![ \t]*:)", re.ASCII)
_KEYWORDS = [
    spelling
    for word in " ".join([*_SECTIONS, "free", *_INFINITY]).replace("-", " ").split()
    for spelling in (word, word.title(), word.upper())
]
SIGN = re.compile(
    r"\A(?>(?:\s*\\.*\n)*)\s*+(?:min|max)(?:imi[sz]e|imum)?\s(?s:.*?)"
    r"(?:^[ \t]*(?:subject\s+to|such\s+that|s\.?t\.?|bounds|bin(?:ary|aries)?|gen(?:erals?)?|end)\b"
    # The objective of a large model may fill the whole part of the file that is searched.
    rf"|(?:(?<!\s)\s++[-+]\s*+(?:{_NUMBER}\s*+)?{_NAME}(?:\s*+[*^]\s*+\S++)?){{20}})",
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)

# Most of a large file is plain terms with a sign after them, and those are taken in runs.
_TERM = rf"([-+])[ \t]*+(?>({_NUMBER})?)[ \t]*+(?!(?i:inf|nan))({_NAME})"
_PLAIN_TERMS = {
    False: re.compile(rf"{_TERM}()(\s*+)(?=[-+])", re.ASCII),
    True: re.compile(rf"{_TERM}[ \t]*+\*[ \t]*+({_NAME})(\s*+)(?=[-+])", re.ASCII),
}

# A kind, the text, the line, and where it starts.
Token = tuple[str, str, int, int]


def _tokens(text: str, start: int, line: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(text, start):
        if (kind := match.lastgroup or "") == "newline":
            line += 1
        else:
            yield kind, match[kind], line, match.start()
    yield from itertools.repeat(("eof", "", line, len(text)))


class _Parser:
    """`kind`, `text`, `line` and `start` describe the token that comes next."""

    def __init__(self, document: Document, source: str) -> None:
        self.document, self.program, self.source = document, LinearProgram(document), source
        self.kind, self.text, self.line, self.start, self.previous_line = "", "", 0, 0, 0
        self.seek(0, 1)

    def seek(self, start: int, line: int) -> None:
        self.tokens = _tokens(self.source, start, line)
        self.following = next(self.tokens)
        self.take()

    def take(self) -> str:
        text, self.previous_line = self.text, self.line
        (self.kind, self.text, self.line, self.start), self.following = self.following, next(self.tokens)
        return text

    def plain_terms(self, are_products: bool) -> Iterator[tuple[float, int, int]]:
        """The coefficient and the variables of each term in a run; a linear term has its variable twice."""
        pattern, index, start, line = _PLAIN_TERMS[are_products], self.program.index, self.start, self.line
        while match := pattern.match(self.source, start):
            sign, number, name, other, gap = match.groups()
            if math.isinf(value := float(sign + (number or "1"))):
                break
            yield value, (first := index(name, line)), index(other, line) if other else first
            start, line = match.end(), line + gap.count("\n")
        if start > self.start:
            self.seek(start, line)

    def fail(self, cause: str) -> NoReturn:
        if self.kind == "eof":
            self.document.fail(self.document.last_line, "the file is truncated: it lacks its last line, END")
        self.document.fail(self.line, cause)

    def expected(self, what: str) -> NoReturn:
        hints = {
            ",": "; decimals take a point, and thousands no mark",
            "*": "; a coefficient takes no '*', and products stand in [ … ] / 2",
            "^": "; squares stand in [ … ] / 2",
        }
        self.fail(f"expected {what}, got {_checks.brief(self.text)}{hints.get(self.text, '')}")

    def section(self) -> str | None:
        """The section that begins here, if one does. A variable may have the name of one."""
        if self.kind == "word":
            return _SECTIONS[" ".join(self.text.lower().split())]
        if self.kind != "name" or (self.text in self.program.indices and self.following[0] != "eof"):
            return None
        return None if self.following[1] in _RELATIONS else _SECTIONS.get(self.text.lower())

    def variable(self) -> int:
        if self.kind != "name":
            self.expected("a variable")
        return self.program.index(self.take(), self.previous_line)

    def sign(self) -> float:
        sign = 1.0
        while self.text in _SIGNS:
            sign *= _SIGNS[self.take()]
        return sign

    def number(self) -> float:
        if math.isinf(value := float(self.text)):
            self.fail(f"a number must be finite, got {_checks.brief(self.text)}")
        self.take()
        return value

    def bound(self, what: str) -> float:
        sign = self.sign()
        if self.text.lower() in _INFINITY:
            self.take()
            return sign * math.inf
        if self.kind != "number":
            self.expected(what)
        return sign * self.number()

    def relation(self, what: str) -> str:
        if self.text not in _RELATIONS:
            self.expected(what)
        return _RELATIONS[self.take()]

    def sum(self, row: LinearRow | None) -> tuple[dict[int, float], float]:
        """The coefficients and the constant of a row, or else of the objective."""
        coefficients: dict[int, float] = {}
        constant = 0.0
        is_empty_objective = not row and self.line > self.previous_line and self.section()
        if self.kind in ("label", "word") or self.text in _RELATIONS or is_empty_objective:
            return coefficients, constant
        while True:
            for value, index, _ in self.plain_terms(are_products=False):
                coefficients[index] = coefficients.get(index, 0.0) + value
            value = self.sign()
            if self.text == "[":
                if row:
                    self.document.fail(self.line, f"{row} is quadratic, and constraints must be linear")
                self.products(value)
            elif self.text.lower() in (*_INFINITY, "nan") and not row:
                self.fail(f"a coefficient must be finite, got {self.text!r}")
            else:
                if has_number := self.kind == "number" or self.text.lower() in _INFINITY:
                    value *= self.number() if self.kind == "number" else self.bound("a number")
                ends_here = self.kind != "name" or (self.line > self.previous_line and self.section())
                if has_number and ends_here:
                    constant += value
                else:
                    index = self.variable()
                    coefficients[index] = coefficients.get(index, 0.0) + value
            if self.text not in _SIGNS:
                return coefficients, constant

    def products(self, sign: float) -> None:
        self.take()
        while self.text != "]":
            for value, u, v in self.plain_terms(are_products=True):
                self.program.add_product(u, v, sign * value / 2)
            value = self.sign() * (self.number() if self.kind == "number" else 1.0)
            u = self.variable()
            if self.text not in ("*", "^"):
                self.expected("'*' or '^ 2' after a variable within [ … ]")
            if self.take() == "*":
                v = self.variable()
            elif self.kind == "number" and float(self.text) == 2:
                v, _ = u, self.take()
            else:
                self.expected("the power 2")
            self.program.add_product(u, v, sign * value / 2)
            if self.text in ("*", "^"):
                self.fail("a product may have only two variables; the OPB format takes more")
            if self.text not in (*_SIGNS, "]"):
                self.expected("'+', '-' or the closing ']'")
        self.take()
        if self.text != "/" or self.following[0] != "number" or float(self.following[1]) != 2:
            self.document.fail(
                self.previous_line, "'/ 2' must follow the ']'; solvers disagree on what else it means"
            )
        self.take()
        self.take()

    def objective(self) -> None:
        if (sense := self.section()) not in ("min", "max"):
            if _SECTIONS.get(self.text.lower().rstrip(" :")) in ("min", "max"):
                self.fail(f"{self.text!r} begins the LP format of lp_solve, which is not read; write MPS")
            self.expected("Minimize or Maximize")
        self.program.sense = sense or ""
        self.take()
        if self.kind == "label":
            self.take()
        costs, self.program.offset = self.sum(None)
        for index, cost in costs.items():
            self.program.variables[index].cost = cost
        if self.kind == "label" or self.text in _RELATIONS:
            self.fail("there may be only one objective, and constraints come under Subject To")
        if not self.section():
            self.expected("'+', '-' or a section such as Subject To")

    def row(self) -> None:
        row = LinearRow(None, self.line)
        if self.kind == "label":
            row.name = self.take().rstrip(" \t:")
        row.coefficients, constant = self.sum(row)
        relation = self.relation(f"'+', '-' or a relation such as '<=' in {row}")
        sides = []
        if row.coefficients:
            sides.append((relation, self.bound(f"a number on the right of {row}") - constant))
        else:
            # A number comes first: `1 <= x + y`, with or without `<= 2`.
            first, (row.coefficients, constant) = constant, self.sum(row)
            sides.append((_REVERSED[relation], first - constant))
            if self.text in _RELATIONS:
                if self.relation("") != relation or relation == "=":
                    self.document.fail(self.previous_line, f"the relations of {row} must point one way")
                sides.append((relation, self.bound(f"a number on the right of {row}") - constant))
        for relation, bound in sides:
            row.low, row.high = _bounded(row.low, row.high, relation, bound)
        if self.text in ("->", "<->"):
            self.fail(f"{row} is an indicator constraint, which is not read")
        if self.line == self.previous_line and not (self.kind == "label" or self.section()):
            self.expected(f"only one number on the right of {row}")
        self.program.rows.append(row)

    def bounds(self) -> None:
        sides = []
        if self.kind != "name" or self.text.lower() in _INFINITY:
            value = self.bound("a number or a variable")
            sides.append((_REVERSED[self.relation("a relation such as '<='")], value))
        variable = self.program.variables[self.variable()]
        if not sides and self.text.lower() == "free":
            self.take()
            sides = [(">=", -math.inf), ("<=", math.inf)]
        elif not sides or self.text in _RELATIONS:
            relation = self.relation(f"a bound or 'free' after {variable.name!r}, or a section that is known")
            sides.append((relation, self.bound(f"a number to bound {variable.name!r}")))
        for relation, value in sides:
            variable.low, variable.high = _bounded(variable.low, variable.high, relation, value)

    def parse(self) -> LinearProgram:
        self.objective()
        section = ""
        declared: dict[str, list[tuple[str, int]]] = {"integer": [], "binary": []}
        while (begun := self.section()) != "end":
            if begun in ("min", "max"):
                self.fail("there may be only one objective")
            if begun:
                section, header = begun, self.take()
                # Gurobi says how lazy they are.
                if header.lower().startswith("lazy") and self.line == self.previous_line:
                    self.bound("a new line")
            elif section == "rows":
                self.row()
            elif section == "bounds":
                self.bounds()
            elif section in declared and self.kind == "name":
                declared[section].append((self.take(), self.previous_line))
            elif section in declared:
                self.expected(f"the name of a variable that is {section}")
            else:
                self.fail(f"the file has {section}, which are not read")
        self.take()
        if self.kind != "eof":
            self.expected("nothing after End")
        for kind, names in declared.items():
            for name, line in names:
                setattr(self.program.variables[self.program.index(name, line)], f"is_{kind}", True)
        return self.program


def _bounded(low: float, high: float, relation: str, value: float) -> tuple[float, float]:
    return low if relation == "<=" else value, high if relation == ">=" else value


def read_lp(document: Document) -> Problem:
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), document.text)
    document.require_at_most(1, text.count("*"), *TERMS)
    require_few_variables(document, text, _VARIABLE, set(_KEYWORDS))
    return _Parser(document, text).parse().problem()
