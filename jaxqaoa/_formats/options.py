"""The options of `read` that settle what a file leaves open."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from jaxqaoa import _checks
from jaxqaoa._choices import DUPLICATES, PROBLEMS


@dataclass(frozen=True)
class Options:
    problem: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    header: bool | None = None
    columns: Sequence[str | int] | None = None
    weight: str | None = None
    decimal: str | None = None
    index: int | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        for name, known in (("problem", PROBLEMS), ("duplicates", DUPLICATES), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                _checks.choice(name, getattr(self, name), known)
        if self.header is not None:
            _checks.flag("header", self.header)
        if self.index is not None:
            _checks.integer("index", self.index, 0)
        if self.weight is not None:
            _checks.instance("weight", self.weight, str, "the name of a column or attribute, or 'none'")
        if self.penalty is not None and self.problem != "independent-set":
            raise ValueError(f"penalty applies only with {option('problem', 'independent-set')}")
        if self.columns is not None and (
            not isinstance(self.columns, list | tuple) or len(self.columns) not in (2, 3)
        ):
            raise ValueError(
                f"columns must name the two ends and optionally the weight, got {self.columns!r}"
            )
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise ValueError(f"encoding must name a text encoding, got {self.encoding!r}") from None

    @property
    def ignores_weights(self) -> bool:
        return (self.weight or "").lower() == "none"


def option(name: str, *values: object) -> str:
    """An option as Python and the command line spell it."""
    return f"{name}={' or '.join(map(repr, values))} (--{name} {'|'.join(map(str, values))})"
