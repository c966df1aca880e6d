"""`train_depths`."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, members_of
from jaxqaoa._evaluation.evaluator import Evaluator, evaluator_of, source_of
from jaxqaoa._evaluation.spec import Spec
from jaxqaoa._numerics.arrays import require_host
from jaxqaoa._numerics.failures import attempt, explaining_lack_of_memory
from jaxqaoa._objectives.named import CVaR, Gibbs, OptimumProbability
from jaxqaoa._progress import Bar, showing
from jaxqaoa._records.record import ProblemSummary, as_title, record_of
from jaxqaoa._results.creating import new_record
from jaxqaoa._results.depths import DepthStudy, part_of
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.replacement import DEPTHS
from jaxqaoa._results.result import Result, store
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._runtime.termination import stopping_on_sigterm
from jaxqaoa._solutions.rounding import known_optimum
from jaxqaoa._solutions.solution import record_ratio
from jaxqaoa._training.ensemble import Amend
from jaxqaoa._training.settings import Options
from jaxqaoa._training.train import trained

if TYPE_CHECKING:
    import optax

_MOST_DEPTHS = 1000


def _checked_depths(depths: Any) -> list[int]:
    _checks.instance("depths", depths, Iterable, "rising whole numbers, such as range(1, 9)")
    listed = [_checks.integer("each of depths", x) for x in itertools.islice(depths, _MOST_DEPTHS + 1)]
    if not 0 < len(listed) <= _MOST_DEPTHS or listed != sorted(set(listed)):
        raise InputError(
            f"depths must hold 1 to {_MOST_DEPTHS:,} rising numbers, got {_checks.brief(depths)}"
        )
    return listed


def _evaluators(subject: Evaluator | Ensemble) -> list[Evaluator]:
    if isinstance(subject, Ensemble):
        return [x.outcome for x in members_of(subject) if isinstance(x.outcome, Evaluator)]
    return [subject]


def _derived(subject: Any, change: Callable[[Spec], Spec]) -> Any:
    """An evaluator or an ensemble, with each spec changed."""
    if not isinstance(subject, Ensemble):
        spec = source_of(subject).spec
        return subject if (changed := change(spec)) is spec else evaluator_of(changed)
    members = [
        x
        if isinstance(x.outcome, Exception)
        else dataclasses.replace(x, outcome=attempt(_derived, x.outcome, change))
        for x in members_of(subject)
    ]
    if all(isinstance(member.outcome, Exception) for member in members):
        Ensemble(members)[0]
    return Ensemble(members)


def _at_depth(depth: int, spec: Spec) -> Spec:
    ansatz = spec.circuit.ansatz
    return (
        spec if ansatz.depth == depth else spec.with_circuit(ansatz=dataclasses.replace(ansatz, depth=depth))
    )


def _planned(subject: Evaluator | Ensemble, depths: list[int], shared: bool) -> list[Any]:
    """Plans the deepest first, so that work that is too large is refused before any starts."""
    found = []
    with Bar("plan", "depth", len(depths)) as bar:
        for depth in reversed(depths):
            found.append(_derived(subject, functools.partial(_at_depth, depth)))
            if shared and isinstance(last := found[-1], Ensemble):
                # Raises the error of any problem that was refused.
                list(last)
            bar.advance()
    return found


def study_depths(
    subject: Evaluator | Ensemble,
    depths: Iterable[int],
    options: Options,
    folder: Folder,
    shared: bool,
    optimum: float | None,
    amend: Amend | None = None,
) -> DepthStudy:
    depths, optima = _checked_depths(depths), {}
    if optimum is not None:
        _checks.instance("with optimum, evaluator", subject, Evaluator, "of one problem")
        optimum = _checks.real("optimum", optimum)
    waiting, results = _planned(subject, depths, _checks.flag("shared", shared)), []
    # Under noise the same study runs without it too, to show what the noise costs.
    is_noisy = any(evaluator.noise for evaluator in _evaluators(subject))
    ideal_waiting = _planned(_derived(subject, Spec.without_noise), depths, shared) if is_noisy else []
    ideal, ideal_options = [], options

    def with_ratio(evaluator: Evaluator, result: Result) -> None:
        problem, record = evaluator.problem, record_of(result)
        if problem not in optima:
            known = record.optimum if optimum is None else optimum
            optima[problem] = known_optimum(evaluator) if known is None else known
        record_ratio(record, problem, optima[problem])

    def amended(evaluator: Evaluator, result: Result) -> None:
        with_ratio(evaluator, result)
        if amend:
            amend(evaluator, result)

    record = new_record("depths", ProblemSummary(), {"depths": depths, "shared": shared})
    record.title = as_title(options.title)
    # The folder of each depth checks the problems and the other settings.
    with folder.claimed(Wanted(record, ("problem", "depths", "noise"))):
        if (begun := folder.stored.settings.depths) != depths[: len(begun)]:
            raise InputError(
                f"cannot resume {folder.path}: its depths are {begun}, which can only be added to"
            )
        for depth in depths:
            results.append(trained(waiting.pop(), options, part_of(folder.working, depth), shared, amended))
            options = dataclasses.replace(options, previous=results[-1], gamma_range=None)
            if depth == depths[0]:
                folder.reopen()
            if is_noisy:
                part = part_of(folder.working, depth, is_noiseless=True)
                ideal.append(trained(ideal_waiting.pop(), ideal_options, part, shared, with_ratio))
                ideal_options = dataclasses.replace(options, previous=ideal[-1])
        study = DepthStudy(record.json, results, ideal)
        store(study, folder, written=(DEPTHS,))
    return study


@explaining_lack_of_memory
def train_depths(
    evaluator: Evaluator | Ensemble,
    depths: Iterable[int],
    *,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    initial: Mapping[str, ArrayLike] | Result | None = None,
    objective: CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array] | None = None,
    gamma_range: tuple[float, float] | None = None,
    shared: bool = False,
    optimum: float | None = None,
    trajectory: bool = False,
    title: str | None = None,
    out: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> DepthStudy:
    """Trains at each of several depths, and starts each depth from the result at the depth before.

    After the first depth there are two starts. One interpolates the previous layers. The other appends layers
    that do nothing, so that without noise no depth ends worse than the one before. Under a schedule, or if a
    gradient takes seconds, only the first start is used. Under noise, the study is also trained without
    noise.

    Args:
        evaluator: As in `train`. Its ansatz is used at each of `depths`, whatever its own depth is.
        depths: The depths in ascending order, such as `range(1, 9)`.
        optimizer: As in `train`.
        starts: The number of starts at every depth. With 1, only the interpolation is tried. Starts after the
            second are copies with small random changes.
        steps: As in `train`.
        seed: As in `train`.
        initial: As in `train`, for the first depth.
        objective: As in `train`.
        gamma_range: As in `train`, for the first depth, which must then be 1.
        shared: As in `train`.
        optimum: The best cost of a single problem, for the approximation ratio. By default it is found as in
            `round_solution`.
        trajectory: As in `train`.
        title: As in `train`.
        out: A folder in which to store the table, the pictures, and the result of each depth.
        resume: Whether to continue the study in `out`. You may add depths and problems to it.
        overwrite: As in `train`.
        progress: As in `train`.

    Returns:
        A `DepthStudy`, with one result per depth.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> np.round(jq.train_depths(qaoa, range(1, 4)).ratios[:, 0], 4).tolist()
    [0.75, 0.8333, 0.875]
    """
    require_host("train_depths", initial)
    options = Options(optimizer, starts, steps, seed, initial, objective, gamma_range, title, trajectory)
    with showing(progress), stopping_on_sigterm():
        folder = Folder(out, resume=resume, overwrite=overwrite)
        return study_depths(evaluator, depths, options, folder, shared, optimum)
