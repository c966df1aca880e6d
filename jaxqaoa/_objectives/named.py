"""The objectives that users can name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._methods.protocol.readouts import check_alpha, check_eta


@dataclass(frozen=True)
class CVaR:
    """The conditional value at risk as an objective. It is the mean cost of the best outcomes.

    Args:
        alpha: The share of the outcomes that count as the best, with `0 < alpha <= 1`.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> result = jq.train(qaoa, objective=jq.CVaR(0.1), starts=1)
    >>> round(float(qaoa.cvar(result, 0.1)), 6)
    8.0
    """

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", check_alpha(self.alpha))


@dataclass(frozen=True)
class Gibbs:
    """The objective `evaluator.gibbs(angles, eta)`.

    Args:
        eta: The inverse temperature η, which must be positive.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> result = jq.train(qaoa, objective=jq.Gibbs(2), starts=1)
    >>> bool(qaoa.gibbs(result, 2) > 2 * result.expectation)
    True
    """

    eta: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", check_eta(self.eta))


@dataclass(frozen=True)
class OptimumProbability:
    """The probability of measuring a state with the best cost, as an objective. It is always maximised.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> result = jq.train(qaoa, objective=jq.OptimumProbability(), starts=1)
    >>> bool(qaoa.optimum_probability(result) > 0.14)
    True
    """


def _parsed(text: str) -> CVaR | Gibbs | OptimumProbability | None:
    """From `expectation`, `cvar:ALPHA`, `gibbs:ETA` or `optimum-probability`."""
    name, _, number = text.lower().replace("_", "-").partition(":")
    _checks.choice("objective", name, ("expectation", "cvar", "gibbs", "optimum-probability"))
    if name in ("expectation", "optimum-probability"):
        if number:
            raise InputError(f"the objective {name} takes no number, got {text!r}")
        return None if name == "expectation" else OptimumProbability()
    try:
        return CVaR(float(number)) if name == "cvar" else Gibbs(float(number))
    except ValueError as error:
        raise InputError(f"objective must be like cvar:0.1 or gibbs:2, got {text!r} ({error})") from None


def checked_objective(asked: Any) -> Any:
    """One of the classes above, a function, or None for `<C>`."""
    if getattr(asked, "__func__", asked) in (OptimumProbability, Evaluator.optimum_probability):
        return OptimumProbability()
    if isinstance(asked, str):
        return _parsed(asked)
    if not (asked is None or callable(asked) or isinstance(asked, CVaR | Gibbs | OptimumProbability)):
        expected = "jq.CVaR, jq.Gibbs, jq.OptimumProbability or a function of the angles"
        raise InputTypeError(f"objective must be {expected}, got {_checks.brief(asked)}")
    return asked


def name_of(asked: Any) -> str:
    """The name under which results store an objective."""
    match checked_objective(asked):
        case None:
            return "expectation"
        case CVaR(alpha):
            return f"cvar:{alpha}"
        case Gibbs(eta):
            return f"gibbs:{eta}"
        case OptimumProbability():
            return "optimum-probability"
    return "own objective"
