"""Drives the starts a chunk of steps at a time. Their state stays on the devices, except for checkpoints."""

from collections.abc import Callable

import jax
import numpy as np

from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import FormatError
from jaxqaoa._numerics import hosts
from jaxqaoa._numerics.arrays import entry
from jaxqaoa._numerics.padding import pad_to
from jaxqaoa._numerics.spread import Spread
from jaxqaoa._progress import Bar
from jaxqaoa._results.folder import Arrays
from jaxqaoa._results.training import RUNNING
from jaxqaoa._training.steps import Job, Starts, advance, advance_each


def _by_name(starts: Starts) -> Arrays:
    leaves = jax.tree.leaves_with_path(starts)
    return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}


def as_arrays(job: Job, shapes: Shapes, starts: Starts) -> Arrays:
    """What a checkpoint holds. It has no padding, so that the ladder of shapes may change."""
    like = _by_name(job.layout(shapes, len(starts.status)))
    return {name: pad_to(x, like[name].shape) for name, x in _by_name(starts).items()}


def saved_starts(job: Job, shapes: Shapes, count: int, saved: Arrays) -> Starts:
    for name, like in _by_name(job.layout(shapes, count)).items():
        if name not in saved or (saved[name].shape, saved[name].dtype) != (like.shape, like.dtype):
            raise FormatError(
                f"the checkpoint's {name!r} does not fit this optimiser; use the optax that wrote it"
            )
    padded = job.layout(dict(job.shapes), count)
    arrays = [pad_to(saved[name], like.shape) for name, like in _by_name(padded).items()]
    return jax.tree.unflatten(jax.tree.structure(padded), arrays)


class Descent:
    """Starts in groups, which cores, devices and hosts share.

    With a stack of jobs, every array of the starts has an axis of problems after its first.
    """

    def __init__(self, job: Job, starts: Starts, losses: np.ndarray | None = None) -> None:
        self.count, self.job = len(starts.status), job
        self.earlier = np.zeros((0, *starts.status.shape)) if losses is None else losses
        size = job.group_size
        self.groups = np.minimum(np.arange(size * -(-self.count // size)), self.count - 1).reshape(-1, size)
        own = hosts.own_share([entry(starts, group) for group in self.groups])
        self.spread = Spread(len(own), job.footprint.workers())
        self.waves = self.spread.place(own)
        self.chunks: list[list[np.ndarray]] = [[] for _ in self.waves]

    def state(self) -> tuple[Starts, np.ndarray]:
        """All starts and their losses so far, on every host."""
        steps_axis = int(self.spread.mesh is not None)
        losses = [
            np.concatenate([self._no_losses(wave, 0), *chunks], steps_axis)
            for wave, chunks in zip(self.waves, self.chunks)
        ]
        own = self.spread.pieces_of(list(zip(self.waves, losses)))
        starts, by_group = zip(*hosts.all_shares(own, len(self.groups)))
        whole = jax.tree.map(lambda *parts: np.concatenate(parts)[: self.count], *starts)
        all_losses = np.concatenate([self.earlier, np.concatenate(by_group, axis=1)[:, : self.count]])
        return whole, all_losses[: int(np.max(self.job.last)) + 1]

    def _no_losses(self, wave: Starts, steps: int) -> np.ndarray:
        shape = list(wave.status.shape)
        shape.insert(int(self.spread.mesh is not None), steps)
        return np.full(shape, np.nan)

    def run(self, checkpoint: Callable[[bool], None] = lambda now: None, title: str = "train") -> None:
        """Goes on until every start has stopped or run out of steps."""
        job, done, total = self.job, len(self.earlier), int(np.max(self.job.last)) + 1
        function, placed = advance_each if np.ndim(job.last) else advance, self.spread.share(job)
        checkpoint(True)
        # Only under kicks is it known how many steps there will be.
        with Bar(title, "step", None if job.recipe.kicks is None else total, done) as bar:
            while done < total:
                statuses = [np.asarray(wave.status) for wave in self.waves]
                running = [index for index, status in enumerate(statuses) if (status == RUNNING).any()]
                if not any(hosts.all_shares([np.bool_(running != [])], hosts.host_count())):
                    break
                moved = self.spread.run(function, (placed, np.int32(done)), [self.waves[i] for i in running])
                outcomes = dict(zip(running, moved))
                for index, wave in enumerate(self.waves):
                    fields, losses = outcomes.get(index, (wave, self._no_losses(wave, job.chunk)))
                    self.waves[index] = Starts(*fields)
                    self.chunks[index].append(np.asarray(losses))
                bar.advance(min(job.chunk, total - done))
                done += job.chunk
                checkpoint(False)
        checkpoint(True)
