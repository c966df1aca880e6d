"""Trains each problem of an ensemble."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.stored import at_depth, matched
from jaxqaoa._ensembles.checkpoints import Checkpoints
from jaxqaoa._ensembles.driver import collect, ensemble_record
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, members_of
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._evaluation.members import Member
from jaxqaoa._numerics.failures import attempt
from jaxqaoa._records.record import Json, digest, record_of
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.result import Result
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._runtime.sharing import Blocks, machine_for, undivided
from jaxqaoa._training.run import Training
from jaxqaoa._training.settings import Options
from jaxqaoa._training.together import train_together

# These may differ from problem to problem, so a resumed run checks them in each result.
_BY_PROBLEM = ("problem", "ansatz", "initial", "exact", "noise")
# A function that adds to a result, which may be a stored one that it has seen before.
Amend = Callable[[Evaluator, Result], object]


def _settings(options: Options, trainings: list[Training]) -> Json:
    """What was asked for. Defaults may differ from problem to problem."""
    first = trainings[0]
    return (
        {name: getattr(options, name) for name in ("starts", "steps", "seed", "gamma_range")}
        | {
            "ansatz": describe(first.source.circuit.ansatz),
            "objective": first.settings.objective,
            "optimizer": None if options.optimizer is None else first.settings.optimizer,
            "initial": first.given and digest(*first.given.values()),
            "exact": all(training.record.exact for training in trainings),
        }
        | options.used_flags
    )


def _training_of(
    members: list[Member], index: int, options: Options, is_stored: bool
) -> Training | Exception:
    (name, evaluator), initial, previous = (
        (members[index].name, members[index].outcome),
        options.initial,
        options.previous,
    )
    if isinstance(evaluator, Exception):
        return evaluator
    if previous is None:
        initial = matched(at_depth(initial, evaluator.ansatz.depth), evaluator.problem, name)
    elif error := record_of(previous := previous[index]).error:
        raise InputError(error)
    own = dataclasses.replace(options, title=name, initial=initial, previous=previous)
    return Training(evaluator, own, is_stored, len(members))


def train_each(
    ensemble: Ensemble, options: Options, folder: Folder, amend: Amend | None = None
) -> EnsembleResult:
    members = members_of(ensemble)
    # Each is a training, or the reason for none.
    each: list[Any] = [
        attempt(_training_of, members, k, options, folder.path is not None) for k in range(len(members))
    ]
    if not (trainings := [x for x in each if isinstance(x, Training)]):
        raise each[0]
    stack_sizes: dict[int, int] = {}
    checkpoints = Checkpoints(folder, members)

    def grouped(indices: list[int]) -> Iterator[Blocks]:
        """Problems of one shape take their steps together."""
        alike = defaultdict(list)
        for k in indices:
            if isinstance(each[k], Training) and not each[k].is_scan:
                shape = attempt(getattr, each[k], "shape")
                if isinstance(shape, Exception):
                    each[k] = shape
                else:
                    alike[shape].append(k)
        yield Blocks([[k] for k in indices if isinstance(each[k], Exception)])
        # A scan is mostly the host's work, so each device takes whole problems.
        scans = [[k] for k in indices if isinstance(each[k], Training) and each[k].is_scan]
        yield Blocks(scans, machine_for(trainings[0].source.target).devices)
        for own in alike.values():
            schedule = each[own[0]].schedule
            size = min(schedule.stack_size, len(own))
            stack_sizes.update(dict.fromkeys(own, size))
            yield Blocks([own[k : k + size] for k in range(0, len(own), size)], schedule.stacks_at_once)

    def task(block: list[int]) -> Sequence[Result | Exception]:
        own = [each[k] for k in block]
        if isinstance(own[0], Exception):
            return own
        save = checkpoints.saver({k: each[k].record for k in block})
        results = train_together(own, lambda arrays, _: save(arrays), stack_sizes.get(block[0], 1))
        for training, result in zip(own, results):
            if amend and isinstance(result, Result):
                amend(training.evaluator, result)
        return results

    def reuse(index: int, result: Result) -> None:
        if isinstance(training := each[index], Training):
            folder.require_same(record_of(result), training.wanted)
            if amend:
                amend(training.evaluator, result)

    record = ensemble_record("train", members, _settings(options, trainings), options.title)
    with folder.claimed(Wanted(record, _BY_PROBLEM)), undivided(any(x.source.is_split for x in trainings)):
        for index, training in enumerate(each if folder.saved or folder.is_complete else ()):
            if isinstance(training, Training):
                training.saved = checkpoints.saved(index, training.wanted)
        return collect(record, folder, members, task, reuse, grouped)
