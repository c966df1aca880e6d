"""Progress on standard error: bars for counted work, and a clock for long waits."""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax

# Work that ends sooner shows nothing.
_PATIENCE_SECONDS = 2.0
_shown: contextvars.ContextVar[bool | None] = contextvars.ContextVar("shown", default=None)
_is_counting = contextvars.ContextVar("is_counting", default=False)


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def showing(shown: bool | None) -> contextlib.AbstractContextManager[None]:
    """Turns progress on or off inside. By default it appears only in a terminal or a notebook."""
    return _setting(_shown, _shown.get() if shown is None else shown)


def _is_watched() -> bool:
    return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules


def _is_shown() -> bool:
    shown = _shown.get()
    return (_is_watched() if shown is None else shown) and jax.process_index() == 0


def _tqdm(**settings: Any) -> Any:
    from tqdm import tqdm

    return tqdm(mininterval=0.1 if _is_watched() else 10, leave=not _is_watched(), **settings)


class Bar:
    """Counts work. Without a `total` it promises no end."""

    def __init__(self, action: str, unit: str, total: int | None, done: int = 0) -> None:
        self.action, self.unit, self.total, self.done = action, unit, total, done
        self._is_shown = _is_shown() and not _is_counting.get()
        self._began, self._bar = time.monotonic(), None
        self._outermost = _setting(_is_counting, True)

    def advance(self, count: int = 1, remark: str = "") -> None:
        self.done += count
        if self._bar is not None:
            self._bar.set_postfix_str(remark, refresh=False)
            self._bar.update(count)
        elif self._is_shown and time.monotonic() - self._began > _PATIENCE_SECONDS / 2:
            # The bar's clock starts here, so that compiling does not count towards the time left.
            is_long = (self.total or 0) >= 10_000
            self._bar = _tqdm(
                total=self.total, initial=self.done, desc=self.action, unit=self.unit, unit_scale=is_long
            )

    def __enter__(self) -> "Bar":
        self._outermost.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._outermost.__exit__(None, None, None)
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def waiting(action: str) -> Iterator[None]:
    """Shows for how long something that cannot be counted has been going on."""
    if not _is_shown():
        yield
        return
    is_over, began = threading.Event(), time.monotonic()

    def tick() -> None:
        if is_over.wait(_PATIENCE_SECONDS):
            return
        with _tqdm(desc=action, initial=round(time.monotonic() - began), bar_format="{desc}: {n} s") as clock:
            while not is_over.wait(1):
                clock.update(round(time.monotonic() - began) - clock.n)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        is_over.set()
        ticker.join()
