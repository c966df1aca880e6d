"""Trains problems of one shape together. A single problem is a list of one."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqaoa._errors import Refusal
from jaxqaoa._numerics.arrays import entry, stack
from jaxqaoa._numerics.failures import attempt
from jaxqaoa._records.record import Arrays
from jaxqaoa._results.training import TrainResult
from jaxqaoa._training.descent import Progress, descend, shortlist
from jaxqaoa._training.run import Training

# It gets a function that returns each training's checkpoint, or None for a training that was refused. It also
# gets whether the descent is at its start or its end.
SaveEach = Callable[[Callable[[], list[Arrays | None]], bool], None]


def _train_smoother_objectives(trainings: list[Training], size: int) -> None:
    """Trains easier objectives, whose optima become starts. One that is refused is left out."""
    alike = defaultdict(list)
    for training in trainings:
        for options in training.smoother_objectives:
            helper = attempt(Training, training.evaluator, options, False, training.problems)
            if isinstance(helper, Training):
                shape = None if helper.is_scan else attempt(getattr, helper, "shape")
                alike[shape].append((training, helper))
    for shape, pairs in alike.items():
        if isinstance(shape, Refusal):
            continue
        together = 1 if shape is None else min(pairs[0][1].schedule.stack_size, size)
        for first in range(0, len(pairs), together):
            owners, helpers = zip(*pairs[first : first + together])
            for owner, result in zip(owners, train_together(list(helpers), lambda *_: None, together)):
                if isinstance(result, TrainResult):
                    owner.other_optima[result.objective_name] = result.all_angles


def train_together(trainings: list[Training], save: SaveEach, size: int = 1) -> list[TrainResult | Refusal]:
    """A stack repeats its last problem up to the given `size`, so that all stacks share a program."""
    if trainings[0].is_scan:
        return [attempt(training.scanned) for training in trainings]
    _train_smoother_objectives(trainings, size)
    outcomes: list[Any] = [attempt(training.begin) for training in trainings]
    if not (begun := [k for k, outcome in enumerate(outcomes) if not isinstance(outcome, Refusal)]):
        return outcomes
    first, padded = trainings[begun[0]], begun + begun[-1:] * (size - len(begun))
    task, progress = first.task, outcomes[begun[0]]
    if first.is_stacked:
        task, parts = stack([trainings[k].task for k in padded]), [outcomes[k] for k in padded]
        progress = Progress(stack([x.starts for x in parts], 1), stack([x.history for x in parts], 2))

    def apart(whole: Progress) -> dict[int, Progress]:
        if not first.is_stacked:
            return {begun[0]: whole}
        return {
            k: Progress(entry(whole.starts, np.s_[:, j]), entry(whole.history, np.s_[:, :, j]))
            for j, k in enumerate(begun)
        }

    def checkpoints(whole: Progress) -> list[Arrays | None]:
        parts = apart(whole)
        return [x.checkpoint_of(parts[k]) if k in parts else None for k, x in enumerate(trainings)]

    def descent() -> Progress:
        start = (
            progress
            if first.saved
            else Progress.at(task, shortlist(task, first.schedule, progress.starts, first.starts))
        )
        return descend(
            task, first.schedule, start, lambda now, is_end: save(lambda: checkpoints(now()), is_end)
        )

    found = attempt(descent)
    for k in begun:
        outcomes[k] = (
            found if isinstance(found, Refusal) else attempt(trainings[k].result_of, apart(found)[k])
        )
    return outcomes
