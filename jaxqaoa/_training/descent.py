"""The one loop of all optimisers, for one problem or a stack of them. It takes a chunk of steps at a time."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import Table, entry, stack
from jaxqaoa._progress import Bar
from jaxqaoa._results.training import RUNNING
from jaxqaoa._runtime import hosts, programs, sharing
from jaxqaoa._runtime.step_schedule import StepSchedule
from jaxqaoa._training.optimizers.protocol import by_start
from jaxqaoa._training.starts import RAMP_STARTS
from jaxqaoa._training.steps import History, Optimization, Starts

_TRIAL_STEPS = 8
# The numbers of some steps, and a group of starts.
Chunk = tuple[Table, Starts]


class Progress(NamedTuple):
    """For a stack of tasks, each array has an axis of problems after that of the starts."""

    starts: Starts
    # The history of the steps so far.
    history: History

    @classmethod
    def at(cls, task: Optimization, starts: Starts) -> "Progress":
        empty = 0, *starts.status.shape
        return cls(starts, History(np.zeros(empty), {name: np.zeros(empty + x) for name, x in task.kept}))


# It gets a function that returns the progress so far, and whether the descent is at its start or its end.
Save = Callable[[Callable[[], Progress], bool], None]


def advance_fused(task: Optimization, chunk: Chunk) -> tuple[Starts, History]:
    """The starts after the chunk's steps, and the history of those."""
    if task.last.ndim:
        return jax.vmap(advance_fused, in_axes=(0, (None, 1)), out_axes=(1, 2))(task, chunk)
    return lax.scan(
        lambda starts, number: task.step(number, starts, *task.evaluate(starts.position)), chunk[1], chunk[0]
    )


def _advance_on_gpu(task: Optimization, chunk: Chunk) -> tuple[Starts, History]:
    (optimizer, starts), steps = jax.device_put((task.without_kernel(), chunk[1])), []
    for number in chunk[0][chunk[0] <= task.last]:
        found = task.evaluate_angles(programs.call(Optimization.angles, optimizer, starts.position))
        starts, step = programs.call(Optimization.step, optimizer, number, starts, *found)
        steps.append(step)
    return jax.device_get(starts), stack(jax.device_get(steps))


def _advance_on_cpu(task: Optimization, chunk: Chunk) -> tuple[Starts, History]:
    """Only the starts that still run are evaluated."""
    (numbers, starts), optimizer, steps = chunk, task.without_kernel(), []
    call: Any = operator.call if task.optimizer.runs_on_host else _call_to_host
    for number in numbers[numbers <= task.last]:
        if not (is_running := starts.status == RUNNING).any():
            break
        # A user's objective has a program for each size of batch.
        if task.objective.is_own or is_running.all():
            found = jax.tree.map(np.asarray, task.evaluate(starts.position))
        else:
            found = entry(task.evaluate(entry(starts.position, is_running)), np.cumsum(is_running) - 1)
        starts, step = call(Optimization.step, optimizer, number, starts, *found)
        steps.append(step)
    return starts, stack(steps)


def _call_to_host(function: Callable, *arguments: Any) -> Any:
    return jax.tree.map(np.asarray, programs.call(function, *arguments))


def descend(
    task: Optimization,
    schedule: StepSchedule,
    begun: Progress,
    save: Save = lambda *_: None,
    title: str = "train",
) -> Progress:
    """Goes on until every start has stopped or run out of steps."""
    count, total = len(begun.starts.status), int(np.max(task.last)) + 1
    size = schedule.group_size(count)
    hosts.require_same_plan((size, schedule.chunk, jax.tree.map(np.shape, begun.starts)))
    rows = np.minimum(np.arange(size * -(-count // size)), count - 1).reshape(-1, size)
    groups, chunks = [entry(begun.starts, own) for own in rows], [begun.history]
    done, like = len(begun.history.losses), (groups[0], begun.history)

    advance: Callable[[list[Chunk]], Any]
    if schedule.is_fused:
        advance = sharing.as_program(advance_fused, task, like, schedule.workers)
    else:
        on_group = functools.partial(
            _advance_on_cpu if devices.platform() == "cpu" else _advance_on_gpu, task
        )
        advance = functools.partial(sharing.each, on_group, like=like)

    def progress() -> Progress:
        starts = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *groups)
        return Progress(starts, jax.tree.map(lambda *parts: np.concatenate(parts)[:total], *chunks))

    save(progress, True)
    # The number of steps is known in advance only for the optimiser with random kicks.
    with Bar(title, "step", total if task.optimizer.least_steps else None, done) as bar:
        while done < total and (running := [k for k, x in enumerate(groups) if (x.status == RUNNING).any()]):
            sharing.stop_if_abandoned()
            numbers = np.arange(done, done + schedule.chunk, dtype=np.int32)
            new = jax.tree.map(
                lambda x: np.full((schedule.chunk, rows.size, *x.shape[2:]), np.nan), begun.history
            )
            for k, (starts, own) in zip(
                running, advance([(numbers, groups[k]) for k in running]), strict=True
            ):
                groups[k] = starts
                for whole, part in zip(jax.tree.leaves(new), jax.tree.leaves(own), strict=True):
                    whole[: len(part), k * size : (k + 1) * size] = part
            chunks.append(entry(new, np.s_[:, :count]))
            bar.advance(min(schedule.chunk, total - done))
            done += schedule.chunk
            save(progress, False)
    save(progress, True)
    return progress()


def shortlist(task: Optimization, schedule: StepSchedule, candidates: Starts, count: int) -> Starts:
    """Keeps the ramps and the best other candidates, after a few steps.

    Those steps show the depth of a basin far better than one value does. It also takes a stack of tasks.
    """
    if len(candidates.status) == count:
        return candidates
    trial = dataclasses.replace(task, last=np.full_like(task.last, _TRIAL_STEPS - 1))
    schedule = dataclasses.replace(schedule, chunk=min(schedule.chunk, _TRIAL_STEPS))
    tried = descend(trial, schedule, Progress.at(trial, candidates), title="choose starts").starts
    # Ramps improve slowly but reliably, so they are always kept.
    losses = np.array(tried.best_loss)
    losses[:RAMP_STARTS] = -np.inf
    best = np.argsort(losses, axis=0, kind="stable")[:count]
    kept = jax.tree.map(lambda x: np.take_along_axis(x, by_start(best, x), 0), tried)
    return kept._replace(
        best_loss=np.full_like(kept.best_loss, np.inf),
        stalls=np.zeros_like(kept.stalls),
        status=np.full_like(kept.status, RUNNING),
    )
