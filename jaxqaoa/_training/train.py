"""`train`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast, overload

import jax
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.stored import is_study
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, members_of, read_out_each
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.mean import mean_of
from jaxqaoa._evaluation.recording import record_feasibility, record_plan
from jaxqaoa._numerics.arrays import require_host
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._objectives.named import CVaR, Gibbs, OptimumProbability
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._progress import showing
from jaxqaoa._records.record import Outcome, Settings, record_of
from jaxqaoa._results.creating import problem_summary
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.load import load
from jaxqaoa._results.result import Result, store, update
from jaxqaoa._results.training import TrainResult
from jaxqaoa._runtime import sharing
from jaxqaoa._runtime.termination import stopping_on_sigterm
from jaxqaoa._training.ensemble import Amend, train_each
from jaxqaoa._training.run import Training
from jaxqaoa._training.settings import Options
from jaxqaoa._training.together import train_together

if TYPE_CHECKING:
    import optax


class _Arguments(TypedDict, total=False):
    optimizer: optax.GradientTransformation | optax.MultiSteps | None
    starts: int | None
    steps: int | None
    seed: int
    initial: Mapping[str, ArrayLike] | Result | None
    objective: CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array] | None
    gamma_range: tuple[float, float] | None
    trajectory: bool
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
@explaining_lack_of_memory
def train(  # type: ignore[misc]
    evaluator: Evaluator | Ensemble,
    *,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    initial: Mapping[str, ArrayLike] | Result | None = None,
    objective: CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array] | None = None,
    gamma_range: tuple[float, float] | None = None,
    shared: bool = False,
    trajectory: bool = False,
    title: str | None = None,
    out: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> TrainResult | EnsembleResult:
    """Optimises the angles for `<C>` or for another objective, from many starts at once.

    It maximises or minimises, as the problem's `sense` says. Symmetries make many angles equivalent, and the
    result has the equivalent angles that are nearest to zero and whose first γ is positive. With `initial`,
    `gamma_range` or an objective of your own, the angles stay where training took them.

    Args:
        evaluator: The result of `compile`, `regular_tree` or `compile_all`.
        optimizer: Any optax transformation. It sees the angles and the cost in units that follow the
            problem's weights, so one learning rate suits weights of any size. The default depends on the
            ansatz. It is a scan over γ, BFGS, or Adam with random kicks.
        starts: The number of starting points. The default is between 1 and 32, and is lower where an
            evaluation is expensive.
        steps: The largest number of steps per start. The default is 300, or 1,200 for Adam with random kicks.
        seed: The seed of the starting points.
        initial: Where to start. It is one point, a batch with one point per start, or an earlier result of
            any depth. A result of many problems gives each problem its own angles.
        objective: `CVaR`, `Gibbs`, `OptimumProbability`, a text such as `"cvar:0.1"`, or a function of
            `angles` or of `evaluator, angles`.
        gamma_range: At depth 1, the interval `(low, high)` within which γ is searched.
        shared: For an ensemble, whether to train one set of angles for the mean of the objective over all
            problems.
        trajectory: Whether to keep the angles of every step, as the `trajectory` of the result.
        title: The name of the result in summaries and pictures.
        out: A folder in which to store checkpoints, the result and its pictures.
        resume: Whether to continue the run in `out`.
        overwrite: Whether to replace the run in `out`.
        progress: Whether to show progress bars. By default they are shown on a terminal.

    Returns:
        A `TrainResult`. For an ensemble without `shared`, it is an `EnsembleResult`.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(jq.train(qaoa).expectation, 9)
    6.0
    """
    require_host("train", initial)
    options = Options(optimizer, starts, steps, seed, initial, objective, gamma_range, title, trajectory)
    with showing(progress), stopping_on_sigterm():
        return trained(evaluator, options, Folder(out, resume=resume, overwrite=overwrite), shared)


def trained(
    subject: Evaluator | Ensemble, options: Options, folder: Folder, shared: bool, amend: Amend | None = None
) -> TrainResult | EnsembleResult:
    """`amend` sees each problem's result."""
    if _checks.flag("shared", shared):
        _checks.instance("with shared=True, evaluator", subject, Ensemble, "the result of jq.compile_all")
        if is_study(options.initial):
            raise InputError("shared angles need one initial point, and this study has one per problem")
    elif isinstance(subject, Ensemble):
        return train_each(subject, options, folder, amend)
    evaluator = mean_of(subject) if isinstance(subject, Ensemble) else subject
    training = Training(evaluator, options, is_stored=folder.path is not None)
    with folder.claimed(training.wanted), sharing.undivided(training.source.is_split):
        if folder.path and folder.is_complete:
            result = cast(TrainResult, load(folder.path))
        else:
            store(result := _train_one(training, folder), folder)
        # What follows may take long, and must not put the training at risk.
        if isinstance(subject, Ensemble):
            record_of(result).each = _on_each_problem(subject, result, training.asked, amend)
        elif amend:
            amend(subject, result)
        if amend or shared:
            update(result, folder)
    return result


def _train_one(training: Training, folder: Folder) -> TrainResult:
    training.saved = folder.saved
    (result,) = train_together(
        [training], lambda arrays, now: folder.checkpoint(lambda: arrays()[0] or {}, now=now)
    )
    if isinstance(result, Exception):
        raise result
    return result


def _record_objectives(
    each: list[Outcome], ensemble: Ensemble, shared: TrainResult, objective: Objective
) -> None:
    """Records each problem's objective. A user's function sees only the mean, and so has no such value."""
    for outcome in () if objective.is_expectation else each:
        outcome.settings.objective = shared.objective_name
    if objective.statistic:
        values = read_out_each(ensemble, objective.statistic, shared.angles, objective.parameter)
        for outcome, value in zip(each, values.tolist()):
            outcome.objective = value


def _on_each_problem(
    ensemble: Ensemble, shared: TrainResult, objective: Objective, amend: Amend | None
) -> list[Outcome]:
    if not (each := record_of(shared).each):
        for member, evaluator, value in zip(
            members_of(ensemble), ensemble, ensemble.expectation(shared.angles).tolist()
        ):
            problem = problem_summary(evaluator.problem)
            each.append(Outcome(title=member.name, problem=problem, settings=Settings(), expectation=value))
            record_plan(each[-1], source_of(evaluator))
            record_feasibility(each[-1], source_of(evaluator), shared.angles)
        _record_objectives(each, ensemble, shared, objective)
    for evaluator, outcome in zip(ensemble, each):
        if amend:
            outcome.angles = record_of(shared).angles
            amend(evaluator, Result(outcome.json, {}))
            del outcome.json["angles"]
    return each
