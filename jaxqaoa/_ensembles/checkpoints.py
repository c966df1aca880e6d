"""The checkpoints of the problems that an ensemble is in the middle of."""

import hashlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from jaxqaoa._evaluation.members import Member
from jaxqaoa._records.record import Arrays, Record
from jaxqaoa._results.archives import CheckpointTimer, unpacked, write_archive
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.replacement import PROBLEMS
from jaxqaoa._results.resuming import Wanted


class Checkpoints:
    """A checkpoint is identified by its problem's name and cost, because a resumed run may change their
    order.
    """

    def __init__(self, folder: Folder, members: list[Member]) -> None:
        self._folder, self._names = folder, []
        copies: Counter[tuple] = Counter()
        for key in ((x.name, x.problem and x.problem.fingerprint) for x in members if folder.path):
            copies[key] += 1
            self._names.append(hashlib.sha256(ascii((key, copies[key])).encode()).hexdigest()[:32])

    def _file(self, index: int) -> Path | None:
        path = self._folder.working
        return path and path / PROBLEMS / f"checkpoint-{self._names[index]}.npz"

    def saved(self, index: int, wanted: Wanted) -> Arrays:
        """The arrays of a checkpoint, or none. If there is one, the wanted run takes its defaults from it."""
        if not ((file := self._file(index)) and file.exists()):
            return {}
        stored, arrays = unpacked(file, file.read_bytes())
        self._folder.require_same(stored, wanted)
        wanted.take_defaults(stored)
        return arrays

    def saver(self, records: dict[int, Record]) -> Callable[[Callable[[], list[Arrays | None]]], None]:
        """A function that saves the problems of these indices when a checkpoint is due."""
        timer, files = CheckpointTimer(), list(map(self._file, records))

        def save(collect: Callable[[], list[Arrays | None]]) -> None:
            # Each host saves its own problems, if it shares the first one's disk.
            if files[0] and timer.is_due and files[0].parent.is_dir():
                with timer.saving():
                    for file, record, arrays in zip(files, records.values(), collect(), strict=True):
                        if file and arrays:
                            write_archive(file, record, arrays)

        return save

    def remove(self, index: int) -> None:
        if file := self._file(index):
            file.unlink(missing_ok=True)
