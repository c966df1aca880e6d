"""Where a sweep's values go: into memory, or straight to `values.npy`."""

import io
import math
import shutil
from pathlib import Path

import numpy as np

from jaxqaoa import _files
from jaxqaoa._numerics import memory
from jaxqaoa._results.folder import Folder

_WHOLE, _PART = "values.npy", "values.npy.part"


class InMemory:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        size = math.prod(shape) * dtype.itemsize
        if size > 2**26:
            memory.require_room(
                "the values", size, memory.host_memory() / 2, "out= (--out) streams them to disk"
            )
        self.shape, self.dtype = shape, dtype
        self.values = np.empty(0, dtype)

    def write(self, first: int, values: np.ndarray) -> None:
        if len(values) == math.prod(self.shape):
            self.values = np.require(values, requirements="W")
            return
        if not first:
            self.values = np.empty(math.prod(self.shape), self.dtype)
        self.values[first : first + len(values)] = values

    def finish(self) -> np.ndarray:
        return self.values.reshape(self.shape)


class OnDisk:
    """Plain writes, not a memory map, so that a full disk is an error and not a crash."""

    def __init__(self, folder: Folder, shape: tuple[int, ...], dtype: np.dtype, done: int) -> None:
        self.folder, self.dtype = folder, dtype
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        self.header, self.total = header.getvalue(), math.prod(shape)
        self.is_intact = folder.on_disk(lambda path: self._prepare(path, done)) == b"intact"

    def _offset(self, point: int) -> int:
        return len(self.header) + point * self.dtype.itemsize

    def _prepare(self, path: Path, done: int) -> bytes:
        part = path / _PART
        if (path / _WHOLE).exists():
            (path / _WHOLE).replace(part)
        written = part.stat().st_size if part.exists() else 0
        needed, free = self._offset(self.total) - written, shutil.disk_usage(path).free
        memory.require_room(
            f"the values in {path}", needed, free, "free some disk space or sweep fewer points"
        )
        if done and written >= self._offset(done):
            return b"intact"
        part.write_bytes(self.header)
        return b""

    def write(self, first: int, values: np.ndarray) -> None:
        def write(path: Path) -> None:
            with _files.naming(path / _WHOLE), (path / _PART).open("r+b") as file:
                file.seek(self._offset(first))
                file.write(np.ascontiguousarray(values).data)
                # A checkpoint must never count values that are not on the disk.
                _files.flush(file)

        self.folder.on_disk(write)

    def finish(self) -> np.ndarray:
        def rename(path: Path) -> None:
            (path / _PART).replace(path / _WHOLE)

        self.folder.on_disk(rename)
        assert self.folder.working is not None
        return np.load(self.folder.working / _WHOLE, mmap_mode="r")
