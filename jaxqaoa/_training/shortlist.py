"""Chooses starts by a few steps of the optimiser, which tell a basin's depth far better than one value."""

import dataclasses

import jax
import numpy as np

from jaxqaoa._results.training import RUNNING
from jaxqaoa._training.loop import Descent
from jaxqaoa._training.starts import RAMP_STARTS
from jaxqaoa._training.steps import Job, Starts

TRIAL_STEPS = 8


def shortlist(job: Job, candidates: Starts, count: int) -> Starts:
    """The ramps and the best other candidates, where the trial left them. Takes a stack of jobs too."""
    if len(candidates.status) == count:
        return candidates
    last = np.full_like(job.last, TRIAL_STEPS - 1)
    trial = dataclasses.replace(job, last=last, chunk=min(job.chunk, TRIAL_STEPS))
    descent = Descent(trial, candidates)
    descent.run(title="choose starts")
    tried = descent.state()[0]
    # Ramps gain slowly and surely, so they always go on.
    losses = np.array(tried.best_loss)
    losses[:RAMP_STARTS] = -np.inf
    best = np.argsort(losses, axis=0, kind="stable")[:count]
    kept = jax.tree.map(
        lambda x: np.take_along_axis(x, np.expand_dims(best, tuple(range(best.ndim, x.ndim))), 0), tried
    )
    return kept._replace(
        best_loss=np.full_like(kept.best_loss, np.inf),
        stalls=np.zeros_like(kept.stalls),
        status=np.full_like(kept.status, RUNNING),
    )
