"""An output folder: claimed by one run, checkpointed as it goes, and complete once it has result.json."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxqaoa import _checks, _files
from jaxqaoa._errors import InputError, Refusal, ResultExistsError
from jaxqaoa._records.migrations import parse_record
from jaxqaoa._records.record import Arrays, Record, Settings
from jaxqaoa._results.archives import CheckpointTimer, packed, unpacked, write_archive
from jaxqaoa._results.replacement import CHECKPOINT, OWN_FILES, RESULT, WORKING, complete_replacement
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._runtime.hosts import on_first_host


def write_record(path: Path, record: Record) -> None:
    members = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.json.items()
    )
    with _files.replacing(path / RESULT) as file:
        file.write(("{\n" + ",\n".join(members) + "\n}\n").encode())


class Folder:
    """With `out=None` nothing is stored. Among several hosts only the first touches the disk."""

    def __init__(self, out: Any, *, resume: bool, overwrite: bool, is_part: bool = False) -> None:
        # A part of a study leaves tables and pictures to the whole.
        self.is_part = is_part
        self.resume, self.overwrite = _checks.flag("resume", resume), _checks.flag("overwrite", overwrite)
        if resume and (overwrite or out is None):
            raise InputError(
                "resume (--resume) needs out (--out), and cannot go with overwrite (--overwrite)"
            )
        self.path = None if out is None else _files.as_path("out", out)
        # Where the run writes: a subfolder, for as long as an earlier run has to be kept.
        self.working = self.path
        self.is_complete = False
        # What the last checkpoint of a resumed run holds.
        self.saved: Arrays = {}
        self.stored = self._record = Record(settings=Settings())
        self._timer = CheckpointTimer()
        self._is_blank = False

    @contextlib.contextmanager
    def claimed(self, wanted: Wanted) -> Iterator[None]:
        self._record = wanted.record
        with contextlib.ExitStack() as self._cleanup:
            if (path := self.path) is not None:
                self.stored, arrays = unpacked(
                    path / CHECKPOINT, on_first_host(lambda: self._claim(path, wanted))
                )
                self.working = path / WORKING if arrays.pop("is_replacing") else path
                self.is_complete, self.saved = bool(arrays.pop("is_complete")), arrays
                wanted.take_defaults(self.stored)
            try:
                yield
            except Refusal:
                # A run that was refused before it did anything leaves the folder as it was.
                if self.working and self._is_blank:
                    (self.working / CHECKPOINT).unlink(missing_ok=True)
                    if self.working != self.path:
                        shutil.rmtree(self.working)
                raise

    def on_disk(self, action: Callable[[Path], bytes | None]) -> bytes:
        """Runs `action(path)` on the first host, and gives its answer to all."""
        path = self.working
        return b"" if path is None else on_first_host(lambda: action(path))

    def checkpoint(self, collect: Callable[[], Arrays], *, now: bool = False) -> None:
        """Saves the state if it is time to."""
        if self.on_disk(lambda _: b"due" * (now or self._timer.is_due)):
            with self._timer.saving():
                arrays = collect()
                self.on_disk(lambda path: self._write_checkpoint(path, arrays))

    def require_same(self, stored: Record, wanted: Wanted) -> None:
        """For one of the results that the folder collects."""
        if found := wanted.difference(stored):
            raise InputError(f"cannot resume {self.path}: for {wanted.record.title}, {found}")

    def reopen(self) -> None:
        """Marks a folder that collects results as begun and unfinished."""
        self.checkpoint(lambda: {"begun": np.array(True)}, now=True)
        self.on_disk(lambda path: (path / RESULT).unlink(missing_ok=True))
        self.is_complete = False

    def finish(self, record: Record, store: Callable[[Path], None]) -> None:
        def finish(path: Path) -> None:
            store(path)
            write_record(path, record)
            (path / CHECKPOINT).unlink(missing_ok=True)
            complete_replacement(self.path or path)

        self.on_disk(finish)
        self.working = self.path

    def _write_checkpoint(self, path: Path, arrays: Arrays) -> None:
        write_archive(path / CHECKPOINT, self._record, arrays)
        self._is_blank = not arrays

    def _claim(self, path: Path, wanted: Wanted) -> bytes:
        def answer(record: Record, arrays: Arrays, working: Path, is_complete: bool = False) -> bytes:
            flags = {"is_replacing": np.array(working != path), "is_complete": np.array(is_complete)}
            return packed(record, arrays | flags)

        if path.exists() and not path.is_dir():
            raise ResultExistsError(f"out must be a folder, but {path} is a file")
        path.mkdir(parents=True, exist_ok=True)
        self._lock(path)
        complete_replacement(path)
        present = [name for name in OWN_FILES if (path / name).exists()]
        # A replacement that was cut off comes first, and else the run that it was to replace.
        files = [path / WORKING / CHECKPOINT, path / RESULT, path / CHECKPOINT] if self.resume else []
        differences = []
        for file in filter(Path.exists, files):
            data, is_complete = file.read_bytes(), file.name == RESULT
            record, arrays = (parse_record(file, data), {}) if is_complete else unpacked(file, data)
            if not (found := wanted.difference(record)):
                if is_complete:
                    (path / CHECKPOINT).unlink(missing_ok=True)
                return answer(record, arrays, file.parent, is_complete)
            differences.append(found)
        if differences:
            raise InputError(f"cannot resume {path}: {differences[0]}")
        if present and not self.overwrite:
            remedy = (
                "resume=True (--resume) continues it, and " if {RESULT, CHECKPOINT} & set(present) else ""
            )
            raise ResultExistsError(
                f"{path} already holds {present[0]}; {remedy}overwrite=True (--overwrite) replaces it"
            )
        shutil.rmtree(path / WORKING, ignore_errors=True)
        working = path / WORKING if present else path
        working.mkdir(exist_ok=True)
        self._write_checkpoint(working, {})
        return answer(self._record, {}, working)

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
