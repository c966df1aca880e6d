"""An output folder: claimed by one run, checkpointed as it goes, and complete once it has result.json."""

import contextlib
import io
import json
import os
import sys
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxqaoa import _checks, _files
from jaxqaoa._errors import FormatError, ResultExistsError
from jaxqaoa._numerics.hosts import on_first_host
from jaxqaoa._results.record import FORMAT, FORMAT_VERSION, Record

RESULT, CHECKPOINT = "result.json", "checkpoint.npz"
_OWN_FILES = (
    RESULT, CHECKPOINT, "values.npy", "values.npy.part", "x.npy", "y.npy", "history.npy", "expectations.npy",
    "objectives.npy", "statuses.npy", "gamma.npy", "beta.npy", "alpha.npy", "theta.npy",
    "landscape.png", "training.png",
)  # fmt: skip
_SECONDS_BETWEEN_CHECKPOINTS = 1.0
Arrays = dict[str, np.ndarray]


def parse_record(path: Path, text: bytes) -> Record:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is damaged: {error}") from None
    if not (isinstance(record, dict) and record.get("format") == FORMAT):
        raise FormatError(f"{path} is not a result of jaxqaoa")
    if record.get("format_version") != FORMAT_VERSION:
        raise FormatError(
            f"{path} has format_version {record.get('format_version')!r}, which needs a newer jaxqaoa"
        )
    for key, kind in (("kind", str), ("problem", dict), ("settings", dict)):
        if not isinstance(record.get(key), kind):
            raise FormatError(f"{path} is damaged: it lacks {key!r}")
    return record


def write_record(path: Path, record: Record) -> None:
    members = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items())
    with _files.replacing(path / RESULT) as file:
        file.write(("{\n" + ",\n".join(members) + "\n}\n").encode())


def _parse_checkpoint(path: Path, data: bytes) -> tuple[Record, Arrays]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        text = arrays.pop("record").tobytes()
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise FormatError(f"{path} is damaged ({error}); overwrite=True (--overwrite) starts again") from None
    return parse_record(path, text), arrays


class Folder:
    """With `out=None` nothing is stored. Among several hosts only the first touches the disk."""

    def __init__(self, out: Any, record: Record, *, resume: bool, overwrite: bool) -> None:
        self.resume, self.overwrite = _checks.flag("resume", resume), _checks.flag("overwrite", overwrite)
        if resume and (overwrite or out is None):
            raise ValueError(
                "resume (--resume) needs out (--out), and cannot go with overwrite (--overwrite)"
            )
        self.path = None if out is None else _files.as_path("out", out)
        self.record = record
        self.is_complete = False
        # What the last checkpoint of a resumed run holds.
        self.saved: Arrays = {}
        self._cleanup = contextlib.ExitStack()
        self._next_checkpoint = 0.0
        self._is_blank = False

    def __enter__(self) -> Self:
        if self.path is not None:
            with self._cleanup:
                found = on_first_host(self._claim)
                self.is_complete = found == b"complete"
                if found and not self.is_complete:
                    self.saved = _parse_checkpoint(self.path / CHECKPOINT, found)[1]
                self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        with self._cleanup:
            # A run that was refused before it did anything leaves the folder free.
            if self.path and self._is_blank and kind is not None and issubclass(kind, ValueError):
                (self.path / CHECKPOINT).unlink(missing_ok=True)

    def on_disk(self, action: Callable[[Path], bytes | None]) -> bytes:
        """Runs `action(path)` on the first host, and gives its answer to all."""
        path = self.path
        return b"" if path is None else on_first_host(lambda: action(path))

    def checkpoint(self, collect: Callable[[], Arrays], *, now: bool = False) -> None:
        """Saves the state if it is time to. Saving never takes more than a twentieth of the run."""

        def save(path: Path) -> None:
            started = time.monotonic()
            if now or started >= self._next_checkpoint:
                self._write_checkpoint(path, collect())
                self._next_checkpoint = started + max(
                    _SECONDS_BETWEEN_CHECKPOINTS, 20 * (time.monotonic() - started)
                )

        self.on_disk(save)

    def finish(self, record: Record, store: Callable[[Path], None]) -> None:
        def finish(path: Path) -> None:
            store(path)
            write_record(path, record)
            (path / CHECKPOINT).unlink(missing_ok=True)

        self.on_disk(finish)

    def _write_checkpoint(self, path: Path, arrays: Arrays) -> None:
        with _files.replacing(path / CHECKPOINT) as file:
            np.savez(
                file,
                allow_pickle=False,
                record=np.frombuffer(json.dumps(self.record).encode(), np.uint8),
                **arrays,
            )
        self._is_blank = not arrays

    def _claim(self) -> bytes:
        path = self.path
        assert path is not None
        if path.exists() and not path.is_dir():
            raise ResultExistsError(f"out must be a folder, but {path} is a file")
        path.mkdir(parents=True, exist_ok=True)
        self._lock(path)
        present = [name for name in _OWN_FILES if (path / name).exists()]
        if self.resume and RESULT in present:
            self._require_same(parse_record(path / RESULT, (path / RESULT).read_bytes()))
            (path / CHECKPOINT).unlink(missing_ok=True)
            return b"complete"
        if self.resume and CHECKPOINT in present:
            data = (path / CHECKPOINT).read_bytes()
            self._require_same(_parse_checkpoint(path / CHECKPOINT, data)[0])
            return data
        if present and not self.overwrite:
            remedy = (
                "resume=True (--resume) continues it, and " if {RESULT, CHECKPOINT} & set(present) else ""
            )
            raise ResultExistsError(
                f"{path} already holds {present[0]}; {remedy}overwrite=True (--overwrite) replaces it"
            )
        for name in present:
            (path / name).unlink()
        self._write_checkpoint(path, {})
        return b""

    def _lock(self, path: Path) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        descriptor = os.open(path, os.O_RDONLY)
        self._cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ResultExistsError(f"another run is writing to {path}") from None
        except OSError:
            # Some network file systems have no locks.
            return

    def _require_same(self, stored: Record) -> None:
        def terms(record: Record) -> Record:
            return {"command": record["kind"], "problem": record["problem"].get("fingerprint")} | record[
                "settings"
            ]

        before, now = terms(stored), terms(json.loads(json.dumps(self.record)))
        for name in before:
            if before[name] != now.get(name):
                raise ValueError(
                    f"cannot resume {self.path}: its {name} is {_checks.brief(before[name])}, "
                    f"and this run's is {_checks.brief(now.get(name))}"
                )
