"""Progress bars, on standard error."""

import sys
from typing import Any

import jax


def progress_bar(shown: bool | None, total: int, done: int, action: str, unit: str) -> Any:
    """With `shown=None`, a bar appears only in a terminal or a notebook."""
    from tqdm import tqdm

    is_watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        initial=done,
        desc=action,
        unit=unit,
        unit_scale=total >= 10_000,
        mininterval=0.1 if is_watched else 10,
        leave=not is_watched,
        disable=not (is_watched if shown is None else shown) or jax.process_index() > 0,
    )
