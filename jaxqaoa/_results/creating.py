"""The parts of a new record that every kind of result has."""

import functools
import platform
from collections.abc import Sequence
from importlib import metadata

import jax

import jaxqaoa
from jaxqaoa._commit import commit
from jaxqaoa._numerics.devices import devices
from jaxqaoa._problem.feasibility import penalty_layers
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.record import BY_PROBLEM, FORMAT, FORMAT_VERSION, Json, ProblemSummary, Record, Settings


def problem_summary(problem: Problem) -> ProblemSummary:
    summary = ProblemSummary(
        fingerprint=problem.fingerprint,
        variables=len(problem.variables),
        terms=len(problem.weights),
        sense=problem.sense,
        notes=list(problem.notes),
    )
    if problem.constraints:
        summary.constraints = len(problem.constraints)
    if penalty_layers(problem):
        summary.penalized = True
    return summary


def new_record(kind: str, problem: ProblemSummary, settings: Json) -> Record:
    first = devices()[0]
    return Record(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        kind=kind,
        problem=problem,
        settings=Settings.of(settings),
        versions=dict(_versions()),
        device={
            "platform": first.platform,
            "kind": first.device_kind,
            "devices": len(devices()),
            "hosts": jax.process_count(),
        },
    )


@functools.cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")}
    own = {"jaxqaoa": jaxqaoa.__version__} | ({"commit": found} if (found := commit()) else {})
    return own | {"python": platform.python_version()} | libraries


def summarize_parts(whole: Record, parts: Sequence[Record], name: str) -> None:
    """A whole is approximate or unreliable if any of its parts is, and has their noise."""
    whole.exact = all(part.exact for part in parts)
    if noises := [part.settings.noise for part in parts if not part.error]:
        if any(noise != noises[0] for noise in noises):
            whole.settings.noise = {BY_PROBLEM: True}
        elif noises[0]:
            whole.settings.noise = noises[0]
    if count := sum(part.is_unreliable for part in parts):
        whole.warning = f"UNRELIABLE for {count:,} of {len(parts):,} {name}; the notes in the table say why"
