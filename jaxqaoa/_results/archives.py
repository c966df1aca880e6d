"""A record with its arrays in one .npz file: a checkpoint, or one result of an ensemble."""

import contextlib
import io
import json
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxqaoa import _files
from jaxqaoa._errors import FormatError
from jaxqaoa._records.migrations import parse_record
from jaxqaoa._records.record import Arrays, Record

_SECONDS_BETWEEN_CHECKPOINTS = 1.0


def packed(record: Record, arrays: Arrays) -> bytes:
    content = io.BytesIO()
    # `np.savez` can be kept from pickling only from NumPy 2.2 on.
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in (
            {"record": np.frombuffer(json.dumps(record.json).encode(), np.uint8)} | arrays
        ).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
    return content.getvalue()


def unpacked(path: Path, data: bytes) -> tuple[Record, Arrays]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        text = arrays.pop("record").tobytes()
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise FormatError(f"{path} is damaged ({error}); overwrite=True (--overwrite) starts again") from None
    return parse_record(path, text), arrays


def write_archive(path: Path, record: Record, arrays: Arrays) -> None:
    with _files.replacing(path) as file:
        file.write(packed(record, arrays))


class CheckpointTimer:
    """Checkpoints come about once per second, and never take more than a twentieth of the run."""

    def __init__(self) -> None:
        self._next = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._next = started + max(_SECONDS_BETWEEN_CHECKPOINTS, 20 * (time.monotonic() - started))
