"""Drives the starts from Python, a few jitted steps at a time, with progress and checkpoints between."""

import dataclasses
import time

import jax
import numpy as np

from jaxqaoa._errors import FormatError
from jaxqaoa._evaluation.runner import Footprint
from jaxqaoa._numerics import spread
from jaxqaoa._numerics.arrays import entry, float_type
from jaxqaoa._numerics.hosts import across_hosts, on_first_host
from jaxqaoa._progress import progress_bar
from jaxqaoa._results.folder import Arrays, Folder
from jaxqaoa._training.steps import MOST_STEPS_A_CALL, RUNNING, Job, Starts, advance, initial_memory

_SECONDS_A_CALL = 0.5
_STARTS_A_CPU_GROUP = 16


def new_starts(job: Job, angles: dict[str, np.ndarray], rng: np.random.Generator) -> Starts:
    position = {name: (x / job.units[name]).astype(float_type()) for name, x in angles.items()}
    count = len(position["gamma"])
    return Starts(
        position,
        jax.device_get(initial_memory(job.recipe.optimizer, position)),
        position,
        np.full(count, np.inf, float_type()),
        np.zeros(count, float_type()),
        np.zeros(count, np.int32),
        np.full(count, RUNNING, np.int32),
        rng.integers(2**32, size=(count, 2), dtype=np.uint32),
    )


def _as_arrays(starts: Starts) -> Arrays:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): x
        for path, x in jax.tree.leaves_with_path(starts)
    }


def saved_starts(like: Starts, saved: Arrays) -> Starts:
    expected = _as_arrays(like)
    for name, array in expected.items():
        if name not in saved or (saved[name].shape, saved[name].dtype) != (array.shape, array.dtype):
            raise FormatError(
                f"the checkpoint's {name!r} does not fit this optimiser; use the optax that wrote it"
            )
    return jax.tree.unflatten(jax.tree.structure(like), [saved[name] for name in expected])


def _groups(count: int, is_heavy: bool) -> np.ndarray:
    """The starts of each group. On CPUs, groups and so results do not depend on how many there are."""
    if spread.platform() != "cpu":
        groups = min(count, len(spread.devices()) * jax.process_count())
    else:
        groups = count if is_heavy else min(count, 2 * -(-count // (2 * _STARTS_A_CPU_GROUP)))
    size = -(-count // groups)
    return np.minimum(np.arange(size * -(-count // size)), count - 1).reshape(-1, size)


def _advance_groups(job: Job, starts: Starts, groups: np.ndarray, workers: int) -> np.ndarray:
    """Takes the job's steps in place, and returns their losses."""
    running = [group for group in groups if (starts.status[group] == RUNNING).any()]
    results = across_hosts(
        lambda pieces: jax.device_get(spread.run_pieces(advance, job, pieces, workers, len(groups) > 1)),
        [entry(starts, group) for group in running],
    )
    losses = np.full((job.stop - job.first, len(starts.status)), np.nan)
    for group, (moved, own_losses) in zip(running, results):
        losses[:, group] = own_losses[: len(losses)]
        for whole, part in zip(jax.tree.leaves(starts), jax.tree.leaves(moved)):
            whole[group] = part
    return losses


def _next_length(length: int, seconds: float) -> int:
    """The steps of the next call, on which all hosts must agree."""
    wanted = np.clip(length * _SECONDS_A_CALL / (seconds + 1e-6), 1, MOST_STEPS_A_CALL)
    return on_first_host(lambda: bytes([int(wanted)]))[0]


def run(
    job: Job, starts: Starts, notes: Arrays, footprint: Footprint, folder: Folder, progress: bool | None
) -> tuple[Starts, np.ndarray]:
    """Goes on until every start has stopped or run out of steps, and returns the starts and all losses.

    `notes` are saved with each checkpoint, and hold the losses so far as `history`.
    """
    groups, workers = _groups(len(starts.status), footprint.tile() == 1), footprint.workers()
    starts, rows = jax.tree.map(np.array, starts), [notes["history"]]
    done, total, length = len(rows[0]), int(job.last) + 1, 1

    def state() -> Arrays:
        return _as_arrays(starts) | notes | {"history": np.concatenate(rows)}

    folder.checkpoint(state, now=True)
    with progress_bar(progress, total, done, "train", "step") as bar:
        while done < total and (starts.status == RUNNING).any():
            began, length = time.monotonic(), min(length, total - done)
            now = dataclasses.replace(job, first=np.int32(done), stop=np.int32(done + length))
            rows.append(_advance_groups(now, starts, groups, workers))
            done += length
            bar.update(length)
            folder.checkpoint(state)
            length = _next_length(length, time.monotonic() - began)
        bar.total = done
    folder.checkpoint(state, now=True)
    return starts, np.concatenate(rows)
