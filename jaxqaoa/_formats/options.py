"""The options of `read` that settle what a file leaves open."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from jaxqaoa import _checks
from jaxqaoa._choices import DUPLICATES, FORMATS, PROBLEMS, ZEROS
from jaxqaoa._errors import InputError

_FLAGS = ("header", "directed")


@dataclass(frozen=True)
class Options:
    format: str | None = None
    problem: str | None = None
    sense: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    header: bool | None = None
    columns: Sequence[str | int] | None = None
    weight: str | None = None
    decimal: str | None = None
    index: int | None = None
    penalty: float | None = None
    constrained: bool = False
    k: int | None = None
    zeros: str | None = None
    directed: bool | None = None

    def __post_init__(self) -> None:
        choices = {"format": FORMATS, "problem": PROBLEMS, "sense": ("max", "min"), "duplicates": DUPLICATES}
        for name, known in (choices | {"decimal": (".", ","), "zeros": ZEROS}).items():
            if getattr(self, name) is not None:
                _checks.choice(name, getattr(self, name), known)
        for name in _FLAGS:
            if getattr(self, name) is not None:
                _checks.flag(name, getattr(self, name))
        for name in ("zeros", "directed"):
            if getattr(self, name) is not None and self.problem != "tsp":
                raise InputError(f"{name} applies only with {option('problem', 'tsp')}")
        if self.index is not None:
            _checks.integer("index", self.index, 0)
        if self.weight is not None:
            _checks.instance("weight", self.weight, str, "the name of a column or attribute, or 'none'")
        if (self.penalty is not None or self.constrained) and self.problem != "independent-set":
            raise InputError(
                f"{'constrained' if self.constrained else 'penalty'} applies only with "
                f"{option('problem', 'independent-set')}"
            )
        if self.k is not None and _checks.integer("k", self.k, 2) and self.problem != "max-k-cut":
            raise InputError(f"k applies only with {option('problem', 'max-k-cut')}")
        if self.columns is not None and (
            not isinstance(self.columns, list | tuple) or len(self.columns) not in (2, 3)
        ):
            raise InputError(
                f"columns must name the two ends and optionally the weight, got {self.columns!r}"
            )
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"encoding must name a text encoding, got {self.encoding!r}") from None

    @property
    def weighs_vertices(self) -> bool:
        return self.problem in ("independent-set", "vertex-cover")

    @property
    def has_linear_terms(self) -> bool:
        """Whether loops and the weights of vertices become linear terms."""
        return self.problem in ("ising", "qubo")

    @property
    def weight_name(self) -> str | None:
        """The attribute that is asked for, in lower case."""
        return None if self.ignores_weights or not self.weight else self.weight.lower()

    @property
    def ignores_weights(self) -> bool:
        return (self.weight or "").lower() == "none"


def option(name: str, *values: object) -> str:
    """An option as Python and the command line spell it."""
    if name in _FLAGS:
        flags = ", ".join(f"--{name}" if value else f"--no-{name}" for value in values)
    else:
        flags = f"--{name} " + "|".join(
            ",".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in values
        )
    return f"{name}={' or '.join(map(repr, values))} ({flags})"
