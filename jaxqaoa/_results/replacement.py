"""A run that overwrites another works in a subfolder, and takes the other's place only once it is whole."""

import contextlib
import shutil
from pathlib import Path

RESULT, CHECKPOINT, PROBLEMS, DEPTHS = "result.json", "checkpoint.npz", "problems", "depths"
# Within DEPTHS, a depth without its noise has this after its number.
NOISELESS = "-noiseless"
OWN_FILES = (
    RESULT, CHECKPOINT, "values.npy", "values.npy.part", "x.npy", "y.npy", "history.npy", "expectations.npy",
    "objectives.npy", "statuses.npy", "gamma.npy", "beta.npy", "alpha.npy", "theta.npy",
    "landscape.png", "training.png", "angles.png", "table.csv", "spread.png", "comparison.png", "depths.png",
    "comparison.pdf", "score.png", "score_measured.npy", "score_predicted.npy", "score_misfits.npy",
    *(f"trajectory_{name}.npy" for name in ("gamma", "beta", "alpha", "theta")),
)  # fmt: skip
WORKING = ".replacement"
_MOVING = ".replacement-ready"


def problem_files(path: Path) -> list[Path]:
    return sorted((path / PROBLEMS).glob("result-*.npz"))


def remove_problem_files(path: Path) -> None:
    for file in [*problem_files(path), *(path / PROBLEMS).glob("checkpoint-*.npz")]:
        file.unlink()


def _remove_run(path: Path) -> None:
    """Removes the files of a run. The user's own files stay."""
    for name in OWN_FILES:
        (path / name).unlink(missing_ok=True)
    remove_problem_files(path)
    for part in (
        part for part in (path / DEPTHS).glob("*/") if part.name.removesuffix(NOISELESS).isdecimal()
    ):
        _remove_run(part)
        for emptied in (part / PROBLEMS, part, part.parent):
            with contextlib.suppress(OSError):
                emptied.rmdir()


def complete_replacement(path: Path) -> None:
    """Each step can be repeated, so the next reader finishes what a kill left half done."""
    working, moving = path / WORKING, path / _MOVING
    if (working / RESULT).exists():
        _remove_run(path)
        (working / CHECKPOINT).unlink(missing_ok=True)
        working.replace(moving)
    if moving.exists():
        for file in sorted((x for x in moving.rglob("*") if x.is_file()), key=lambda x: x.name == RESULT):
            (path / file.relative_to(moving)).parent.mkdir(parents=True, exist_ok=True)
            file.replace(path / file.relative_to(moving))
        shutil.rmtree(moving)
