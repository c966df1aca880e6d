"""Trains problems of one shape together. A single problem is a list of one."""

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

# Is given a function for each training's checkpoint, which is None for one that was refused; and whether the
# descent is at its start or its end.
SaveEach = Callable[[Callable[[], list[Arrays | None]], bool], None]


def train_together(trainings: list[Training], save: SaveEach, size: int = 1) -> list[TrainResult | Refusal]:
    """A stack repeats its last problem up to the given `size`, so that all stacks share a program."""
    if trainings[0].is_scan:
        return [attempt(training.scanned) for training in trainings]
    outcomes: list[Any] = [attempt(training.begin) for training in trainings]
    if not (begun := [k for k, outcome in enumerate(outcomes) if not isinstance(outcome, Refusal)]):
        return outcomes
    first, padded = trainings[begun[0]], begun + begun[-1:] * (size - len(begun))
    task, progress = first.task, outcomes[begun[0]]
    if first.is_stacked:
        task, parts = stack([trainings[k].task for k in padded]), [outcomes[k] for k in padded]
        progress = Progress(stack([x.starts for x in parts], 1), stack([x.losses for x in parts], 2))

    def apart(whole: Progress) -> dict[int, Progress]:
        if not first.is_stacked:
            return {begun[0]: whole}
        return {
            k: Progress(entry(whole.starts, np.s_[:, j]), whole.losses[..., j]) for j, k in enumerate(begun)
        }

    def checkpoints(whole: Progress) -> list[Arrays | None]:
        parts = apart(whole)
        return [x.checkpoint_of(parts[k]) if k in parts else None for k, x in enumerate(trainings)]

    def descent() -> Progress:
        start = (
            progress
            if first.saved
            else Progress.at(shortlist(task, first.schedule, progress.starts, first.starts))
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
