"""A run that overwrites another works in a subfolder, and takes the other's place only once it is whole."""

import shutil
from pathlib import Path

RESULT, CHECKPOINT, PROBLEMS = "result.json", "checkpoint.npz", "problems"
OWN_FILES = (
    RESULT, CHECKPOINT, "values.npy", "values.npy.part", "x.npy", "y.npy", "history.npy", "expectations.npy",
    "objectives.npy", "statuses.npy", "gamma.npy", "beta.npy", "alpha.npy", "theta.npy",
    "landscape.png", "training.png", "table.csv", "spread.png", "comparison.png",
)  # fmt: skip
WORKING = ".replacement"
_MOVING = ".replacement-ready"


def complete_replacement(path: Path) -> None:
    """Each step can be repeated, so the next reader finishes what a kill left half done."""
    working, moving = path / WORKING, path / _MOVING
    if (working / RESULT).exists():
        for name in OWN_FILES:
            (path / name).unlink(missing_ok=True)
        for stale in (path / PROBLEMS).glob("result-*.npz"):
            stale.unlink()
        (working / CHECKPOINT).unlink(missing_ok=True)
        working.replace(moving)
    if moving.exists():
        for file in sorted((x for x in moving.rglob("*") if x.is_file()), key=lambda x: x.name == RESULT):
            (path / file.relative_to(moving)).parent.mkdir(exist_ok=True)
            file.replace(path / file.relative_to(moving))
        shutil.rmtree(moving)
