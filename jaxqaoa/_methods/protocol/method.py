"""What a method declares. `--help` reads it, so it loads neither JAX nor NumPy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jaxqaoa._ansatz.circuit import Family
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request

    Padding = Callable[[Request, Proposal, Any], Proposal | None]

# About five minutes of one core, for one point or for the set-up.
MAX_WORK = 3e11


def option(default: Any, help: str, least: float = 1) -> Any:
    """A field of a method, which `compile` takes as a keyword and the command line as a flag.

    It is a whole or a real number, as its default is.
    """
    return dataclasses.field(default=default, metadata={"help": help, "least": least})


class Model(NamedTuple):
    """A cheap approximation, whose optimum is where a costly exact training begins."""

    method: Method
    # Whether its work follows the number of terms in the cost, so that a sample of them makes it cheaper.
    samples_terms: bool = False


class Method:
    """One way to compute the quantities of a circuit. A method with options is a frozen dataclass, whose
    fields are `option`s.

    Whatever a method does not declare is refused for it, before it is asked to propose.
    """

    name: str
    # "auto" never picks such a method, and every output says that it is approximate.
    is_approximate = False
    mixers: tuple[Family, ...]
    # Keys of `Request.features`.
    accepts: tuple[str, ...] = ()
    # Each is a `Quantity`, or "error" for `Kernel.error_bar`. An exact method takes over for any other.
    gives: tuple[str, ...] = ("expectation",)
    # More operations per point are refused.
    most_work = MAX_WORK
    # Whether no other method is cheaper where this one applies, so that none need be planned.
    is_always_cheapest = False
    # A feature without which another method is always cheaper, so that "auto" does not ask this one.
    is_only_for: str | None = None
    # At depth 1 the exact `<C>` is a short Fourier sum in β, which scans and sweeps use. An approximate
    # method says whether its own is one too.
    keeps_beta_harmonics = False
    # What the plan says when this method was not chosen by "auto".
    reason = "asked for"

    def propose(self, request: Request, budget: float) -> Proposal:
        """Raises `Unsuitable` or `OutOfReach` with the reason. It may give up at a score of `budget`."""
        raise NotImplementedError

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        """A proposal with padded shapes, which other problems share, or None if that does not pay."""
        return None

    def padding_for(self, kernels: Sequence[Any]) -> Padding | None:
        """A tighter `padded`, for kernels that are held at once and share programs with each other."""
        return None

    def advice(self, request: Request) -> str | None:
        """How this method approximates, if it is likely to be good.

        It is shown when all exact methods refuse.
        """
        return None

    def as_model(self) -> Model | None:
        return None

    @property
    def option_fields(self) -> tuple[dataclasses.Field, ...]:
        return dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()

    @property
    def options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self.option_fields}
