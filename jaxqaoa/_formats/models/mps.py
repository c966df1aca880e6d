"""The MPS format, free or fixed, with a quadratic objective."""

import io
import math
import re
from collections.abc import Callable
from typing import NoReturn

from jaxqaoa import _checks
from jaxqaoa._errors import FormatError
from jaxqaoa._formats.entries import assume_minimum
from jaxqaoa._formats.models.linear_programs import LinearProgram, LinearRow, require_few_variables
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.rows import shown
from jaxqaoa._problem.problem import Problem

SIGN = re.compile(r"^[ \t]*ROWS\s+(?>(?:\*.*\s+)*)[NELG][ \t]", re.MULTILINE)
_FLAGS = re.IGNORECASE | re.MULTILINE
_SENSES = {f"{sense}{ending}": sense for sense in ("min", "max") for ending in ("", "imize", "imise", "imum")}
# PuLP gives the sense only in a comment.
_COMMENTED_SENSE = re.compile(r"\*\s*(?:obj(?:ective)?\s*)?sense\s*[:=]?\s*(min|max)\w*\s*", re.IGNORECASE)
# Under that comment PuLP 4 negates the objective, and PuLP 3 does not. It writes 2e0 for the other's 2e+00.
_NUMBER_OF_PULP_4 = re.compile(r"\s-?\d\.\d{12}e(?:\d|-\d\s)")
_COLUMNS = re.compile(r"^[ \t]*COLUMNS\s(?s:(.*?))^[ \t]*(?:RHS|RANGES|BOUNDS|ENDATA)[ \t]*$", _FLAGS)
_COLUMN_NAME = re.compile(r"^[ \t]*+([^\s*]\S*+)(?![ \t]+'MARKER')", _FLAGS)
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
# In the fixed format fields have their places, and so names may hold blanks.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_UNREAD = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "CSECTION": "cones",
    "USERCUTS": "user cuts",
    "SCENARIOS": "scenarios",
}
_BOUNDS_WITHOUT_VALUE, _BOUNDS_WITH_VALUE = ("BV", "FR", "MI", "PL"), ("UP", "LO", "FX", "LI", "UI")


def _fixed_fields(line: str) -> list[str]:
    match = _FIXED.fullmatch(line.rstrip().ljust(61))
    return [field.strip() for field in match.groups() if field.strip()] if match else line.split()


class _Parser:
    """It has one method per section, which reads one line of fields."""

    def __init__(self, document: Document, split: Callable[[str], list[str]]) -> None:
        self.document, self.split, self.program = document, split, LinearProgram(document)
        self.line, self.section, self.is_integer = 0, "", False
        self.rows: dict[str, LinearRow] = {}
        self.kinds: dict[str, str] = {}
        # What sections give for each row, and the name of the one set of values that a section may have.
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.sense: str | None = None
        self.is_sense_commented = False
        self.objective_name: str | None = None
        self.products: dict[tuple[int, int], tuple[float, int, str]] = {}
        self.bounded: set[int] = set()
        self.readers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self.stray,
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self.set_sense),
            "OBJNAME": self.name_objective,
            **dict.fromkeys(("ROWS", "LAZYCONS"), self.row),
            "COLUMNS": self.column,
            **dict.fromkeys(self.sides, self.side),
            "BOUNDS": self.bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), self.product),
            **dict.fromkeys(_UNREAD, self.unread),
            "ENDATA": self.stray,
        }

    def fail(self, cause: str) -> NoReturn:
        self.document.fail(self.line, cause)

    def require_fields(self, fields: list[str], counts: tuple[int, ...], what: str) -> None:
        if len(fields) not in counts:
            self.fail(f"in {self.section}, expected {what}, got {shown(fields)}")

    def number(self, text: str, may_be_infinite: bool = False) -> float:
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        if not (math.isfinite(value) or (may_be_infinite and math.isinf(value))):
            self.fail(f"expected a finite number, got {_checks.brief(text)}")
        return value

    def row_named(self, name: str) -> LinearRow:
        if name not in self.rows:
            self.fail(f"the row {_checks.brief(name)} is not listed under ROWS")
        return self.rows[name]

    def index(self, name: str) -> int:
        if name not in self.program.indices:
            self.fail(f"the variable {_checks.brief(name)} is not listed under COLUMNS")
        return self.program.indices[name]

    def require_one_set(self, name: str) -> None:
        if (first := self.set_names.setdefault(self.section, name)) != name:
            self.fail(f"{self.section} holds two sets of values, {first!r} and {name!r}; keep one")

    @property
    def objective(self) -> str | None:
        return self.objective_name or next((name for name, kind in self.kinds.items() if kind == "N"), None)

    def stray(self, fields: list[str]) -> None:
        self.fail(
            f"expected {'nothing after ENDATA' if self.section == 'ENDATA' else 'ROWS'}, got {shown(fields)}"
        )

    def unread(self, _: list[str]) -> None:
        self.fail(f"the file has {_UNREAD[self.section]} ({self.section}), which are not read")

    def set_sense(self, fields: list[str]) -> None:
        if (sense := _SENSES.get(" ".join(fields).lower())) is None:
            self.fail(f"the sense must be MIN or MAX, got {shown(fields)}")
        if self.sense not in (None, sense):
            self.fail("the file says both to minimise and to maximise")
        self.sense = sense

    def name_objective(self, fields: list[str]) -> None:
        self.require_fields(fields, (1,), "the name of a row")
        if self.products:
            self.fail("OBJNAME must come before the products")
        self.objective_name = fields[0]

    def row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0] == "N":
            self.fail(f"the file has several objectives with priorities, such as {fields[1]!r}; keep one")
        self.require_fields(fields, (2,), "the kind and the name of a row")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            self.fail(f"the kind of a row must be N, L, G or E, got {_checks.brief(fields[0])}")
        if name in self.rows:
            self.fail(f"the row {_checks.brief(name)} repeats line {self.rows[name].line}")
        self.rows[name], self.kinds[name] = LinearRow(name, self.line), kind

    def column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].upper() == "'MARKER'":
            if fields[2].upper() not in ("'INTORG'", "'INTEND'"):
                self.fail(f"the marker {fields[2]} is not read")
            self.is_integer = fields[2].upper() == "'INTORG'"
            return
        self.require_fields(fields, (3, 5), "a variable, and one or two rows with their coefficients")
        index = self.program.index(fields[0], self.line)
        self.program.variables[index].is_integer |= self.is_integer
        for name, text in zip(fields[1::2], fields[2::2]):
            if index in (row := self.row_named(name)).coefficients:
                self.fail(f"the variable {_checks.brief(fields[0])} has two coefficients in {row}")
            row.coefficients[index] = self.number(text)

    def side(self, fields: list[str]) -> None:
        self.require_fields(fields, (2, 3, 4, 5), "one or two rows with their values")
        if len(fields) % 2:
            self.require_one_set(fields.pop(0))
        for name, text in zip(fields[::2], fields[1::2]):
            if self.row_named(name).name in self.sides[self.section]:
                self.fail(f"{self.rows[name]} has two values under {self.section}")
            self.sides[self.section][name] = self.number(text, True)

    def bound(self, fields: list[str]) -> None:
        self.require_fields(fields, (2, 3, 4), "the kind of a bound, a variable and a value")
        kind, rest = fields[0].upper(), fields[1:]
        # The name of the set may be left out, and a value may be given where none is needed.
        is_name_and_value = rest[-1] not in self.program.indices and rest[0] in self.program.indices
        if len(rest) == 3 or (len(rest) == 2 and kind in _BOUNDS_WITHOUT_VALUE and not is_name_and_value):
            self.require_one_set(rest.pop(0))
        if kind in ("SC", "SI"):
            self.fail(
                f"the variable {rest[0]!r} is semi-continuous ({kind}), and all must be binary or fixed"
            )
        if kind not in _BOUNDS_WITHOUT_VALUE + _BOUNDS_WITH_VALUE:
            self.fail(f"{_checks.brief(fields[0])} is not a kind of bound")
        if kind in _BOUNDS_WITH_VALUE and not (rest[1:] and _NUMBER.fullmatch(rest[-1])):
            self.fail(f"the bound {shown(fields)} lacks its value")
        # A binary variable that is in no row need not be listed before.
        index = self.program.index(rest[0], self.line) if kind == "BV" else self.index(rest[0])
        variable, value = self.program.variables[index], self.number(rest[-1], True) if rest[1:] else math.nan
        self.bounded.add(index)
        variable.is_binary |= kind == "BV"
        variable.is_integer |= kind in ("LI", "UI")
        if kind in ("LO", "LI", "FX", "MI", "FR"):
            variable.low = -math.inf if kind in ("MI", "FR") else value
        if kind in ("UP", "UI", "FX", "PL", "FR"):
            variable.high = math.inf if kind in ("PL", "FR") else value

    def product(self, fields: list[str]) -> None:
        self.require_fields(fields, (3,), "two variables and a coefficient")
        pair = self.index(fields[0]), self.index(fields[1])
        if repeated := self.products.get(pair):
            self.fail(f"the product of {fields[0]!r} and {fields[1]!r} repeats line {repeated[1]}")
        self.products[pair] = self.number(fields[2]), self.line, self.section

    def begin(self, section: str, arguments: list[str]) -> None:
        self.section = section
        if section in ("OBJSENSE", "OBJSENS", "OBJNAME") and arguments:
            self.readers[section](arguments)
        elif section == "QCMATRIX" or (section == "QSECTION" and arguments not in ([], [self.objective])):
            self.fail(f"the row {shown(arguments)} is quadratic, and constraints must be linear")

    def parse(self) -> LinearProgram:
        for text in io.StringIO(self.document.text):
            self.line += 1
            if not (words := text.split()) or (words[0][0] == "*" and (text[0] == "*" or not self.rows)):
                if sense := _COMMENTED_SENSE.fullmatch(text.lstrip()):
                    self.set_sense([sense[1]])
                    self.is_sense_commented = True
                continue
            first, is_indented = words[0].upper(), text[0] in " \t"
            # A variable or a set of values may be called RHS.
            is_header = len(words) == 1 or (not self.rows and self.section != "ROWS")
            is_header |= len(words) == 2 and not is_indented and first not in self.sides
            if first in self.readers and is_header and self.section != "ENDATA":
                self.begin(first, words[1:])
            elif (
                len(words) == 1 and not is_indented and self.section not in ("OBJSENSE", "OBJSENS", "OBJNAME")
            ):
                self.fail(f"the section {_checks.brief(words[0])} is not known")
            else:
                self.readers.get(self.section, self.stray)(self.split(text))
        self._finish_rows()
        self._finish_products()
        for index, variable in enumerate(self.program.variables):
            # CPLEX, Gurobi and HiGHS treat an integer without bounds in this way.
            variable.is_binary |= variable.is_integer and index not in self.bounded
        if self.sense is None:
            assume_minimum(self.document, "file")
        elif self.sense == "max" and self.is_sense_commented:
            self._follow_pulp()
        self.program.sense = self.sense or "min"
        return self.program

    def _follow_pulp(self) -> None:
        text = self.document.text
        if is_negated := _NUMBER_OF_PULP_4.search(text) and not re.search("^OBJSENSE", text, _FLAGS):
            for variable in self.program.variables:
                variable.cost = -variable.cost
        objective = "negated, as PuLP 4 does" if is_negated else "as it stands"
        self.document.notes.append(f"maximised as the comment says, with the objective written {objective}")

    def _finish_rows(self) -> None:
        objective, (sides, ranges) = self.objective, self.sides.values()
        if objective is not None and self.kinds.get(objective) != "N":
            self.document.fail(1, f"OBJNAME names {objective!r}, which is not a row of the kind N")
        for name, row in self.rows.items():
            kind, side, width = self.kinds[name], sides.get(name, 0.0), ranges.get(name)
            if name == objective:
                self.program.offset = -side
                for index, cost in row.coefficients.items():
                    self.program.variables[index].cost = cost
            elif kind == "N":
                self.document.notes.append(f"took {objective!r} as the objective, and left out other N rows")
            else:
                if kind == "E":
                    other = side + (width or 0)
                else:
                    other = (-1 if kind == "L" else 1) * (math.inf if width is None else abs(width))
                    other += side if math.isfinite(other) else 0
                row.low, row.high = sorted((side, other))
                self.program.rows.append(row)

    def _finish_products(self) -> None:
        """The objective has ½ xᵀQx. QMATRIX lists all of Q, and the other sections one triangle."""
        for (u, v), (value, line, section) in self.products.items():
            mirrored, is_whole = self.products.get((v, u), (None,))[0], section == "QMATRIX"
            if u != v and mirrored != (value if is_whole else None):
                names = " and ".join(repr(self.program.variables[index].name) for index in (u, v))
                form = "be symmetric" if is_whole else "hold one triangle"
                self.document.fail(line, f"{section} must {form}, and does not for {names}")
            self.program.add_product(u, v, value if mirrored is None else value / 2)


def read_mps(document: Document) -> Problem:
    if not re.search(r"^[ \t]*ENDATA[ \t]*$", document.text, _FLAGS):
        document.fail(document.last_line, "the file is truncated: it lacks its last line, ENDATA")
    if columns := _COLUMNS.search(document.text):
        require_few_variables(document, columns[1], _COLUMN_NAME, by_line=True)
    free = _Parser(document, str.split)
    try:
        program = free.parse()
    except FormatError:
        refusal, fixed = document.refusal, _Parser(document, _fixed_fields)
        try:
            program = fixed.parse()
        except FormatError:
            if refusal and fixed.line <= free.line:
                document.refusal = refusal
                raise refusal.error from None
            raise
    return program.problem()
