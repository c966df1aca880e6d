"""`train`."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack, cast, overload

import jax

from jaxqaoa import _checks
from jaxqaoa._ansatz.stored import AnglesLike
from jaxqaoa._evaluation.ensemble import Ensemble, mean_of
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._progress import showing
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.load import load
from jaxqaoa._results.record import left_open
from jaxqaoa._results.result import store
from jaxqaoa._results.training import TrainResult
from jaxqaoa._training.ensemble import train_each
from jaxqaoa._training.objectives import CVaR, Gibbs, OptimumProbability
from jaxqaoa._training.run import Training
from jaxqaoa._training.settings import Options

if TYPE_CHECKING:
    import optax

Optimizer: TypeAlias = "optax.GradientTransformation | optax.MultiSteps"
ObjectiveLike: TypeAlias = CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array]


class _Arguments(TypedDict, total=False):
    optimizer: "Optimizer | None"
    starts: int | None
    steps: int | None
    seed: int
    initial: AnglesLike | None
    objective: ObjectiveLike | None
    gamma_range: tuple[float, float] | None
    title: str | None
    out: str | os.PathLike | None
    resume: bool
    overwrite: bool
    progress: bool | None


@overload
def train(evaluator: Evaluator, **arguments: Unpack[_Arguments]) -> TrainResult: ...
@overload
def train(evaluator: Ensemble, *, shared: Literal[True], **arguments: Unpack[_Arguments]) -> TrainResult: ...
@overload
def train(
    evaluator: Ensemble, *, shared: Literal[False] = False, **arguments: Unpack[_Arguments]
) -> EnsembleResult: ...
def train(  # type: ignore[misc]
    evaluator: Evaluator | Ensemble,
    *,
    optimizer: "Optimizer | None" = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    initial: AnglesLike | None = None,
    objective: ObjectiveLike | None = None,
    gamma_range: tuple[float, float] | None = None,
    shared: bool = False,
    title: str | None = None,
    out: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> TrainResult | EnsembleResult:
    """Improves `<C>`, or another `objective`, from many starts at once, in the problem's own sense.

    `optimizer` is any optax transformation. It sees angles and costs in the problem's natural units, so a
    learning rate suits weights of any size. `initial` is one point, a batch of them, or an earlier result.
    An ensemble gives one result a problem, or with `shared=True` one for the mean of `<C>`.
    With `out`, the run is checkpointed to that folder, and `resume=True` continues it.
    docs/training.md gives the defaults.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(jq.train(qaoa).expectation, 9)
    6.0
    """
    options = Options(optimizer, starts, steps, seed, initial, objective, gamma_range, title)
    folder = Folder(out, resume=resume, overwrite=overwrite)
    if _checks.flag("shared", shared):
        _checks.instance("with shared=True, evaluator", evaluator, Ensemble, "the result of jq.compile_all")
    with showing(progress):
        if not isinstance(evaluator, Ensemble):
            return _train_one(evaluator, options, folder)
        return (
            _train_one(mean_of(evaluator), options, folder)
            if shared
            else train_each(evaluator, options, folder)
        )


def _train_one(evaluator: Evaluator, options: Options, folder: Folder) -> TrainResult:
    training = Training(evaluator, options, is_stored=folder.path is not None)
    with folder.claimed(training.record, options.left_open | left_open(source_of(evaluator))):
        if folder.path and folder.is_complete:
            return cast(TrainResult, load(folder.path))
        result = training.scanned() if training.is_scan else training.optimised(folder)
        store(result, folder)
    return result
