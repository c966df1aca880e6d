"""Unpacks and decodes a file into text, and builds the errors that point to its lines."""

import bz2
import codecs
import copy
import dataclasses
import errno
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from jaxqaoa._errors import FormatError, InputError, MissingFileError, TooLargeError
from jaxqaoa._formats.options import Options
from jaxqaoa._formats.text.plain_numbers import Run, find_run
from jaxqaoa._formats.text.signatures import unread_binary
from jaxqaoa._problem.limits import MAX_FILE_BYTES, require_at_most

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh91AY": bz2.open,
}
# UTF-32's marks begin like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")
_NOT_BINARY = bytes([*range(9, 14), *range(32, 256)])
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]{1,40})""")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}


Remedy = dict[str, Any]


class Rejection(NamedTuple):
    """An error that already names the file, and options that may settle it."""

    error: InputError
    remedies: Sequence[Remedy]


class Document:
    """A file as text with `\\n` line ends. Readers add what they assume or drop to `notes`."""

    def __init__(self, path: Path, options: Options) -> None:
        self.name, self.options = str(path), options
        self.notes: list[str] = []
        # The options among `header`, `columns` and `weight` that the reader has used.
        self.followed: set[str] = set()
        self.problem_count = 1
        # Work that readings under other options can reuse.
        self.cache: dict[str, Any] = {}
        self.refusal: Rejection | None = None
        # Whether the options are the reader's own guess, in which case anything doubtful is refused.
        self.is_trial = False
        self._decoding_notes: list[str] = []
        suffixes = [suffix for suffix in path.suffixes if suffix.lower() not in (".gz", ".xz", ".bz2")]
        self.suffix = suffixes[-1].lower() if suffixes else ""
        data = self._unpack(path)
        if refusal := unread_binary(data[:16]):
            self.fail(1, refusal)
        # The bytes of an array file, which has no text.
        self.data = data if data.startswith((b"\x93NUMPY", b"PK\x03\x04")) else None
        self.text = "" if self.data else self._as_text(data)
        self._decoding_notes = list(self.notes)

    def _as_text(self, data: bytes) -> str:
        text = self._decode(data)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            for lookalike, plain in _LOOKALIKES.items():
                text = text.replace(lookalike, plain)
        text = text.removesuffix("\x1a")
        if text.encode(errors="replace").translate(None, _NOT_BINARY) and (binary := _BINARY.search(text)):
            line = text.count("\n", 0, binary.start()) + 1
            self.fail(line, f"this is a binary file, not text (byte {ord(binary[0]):#04x})")
        if not text or text.isspace():
            self.fail(1, "the file is empty")
        return text

    @property
    def run(self) -> Run | None:
        """The plain numbers in which the text ends, if there are many."""
        if "run" not in self.cache:
            self.cache["run"] = find_run(self.text)
        return self.cache["run"]

    @property
    def words(self) -> str:
        """The text without its `run`."""
        return self.text[: self.run.start] if self.run else self.text

    def with_options(self, **changes: Any) -> "Document":
        """The same text, to be read afresh."""
        other = copy.copy(self)
        other.options, other.notes = dataclasses.replace(self.options, **changes), list(self._decoding_notes)
        other.refusal, other.followed = None, set()
        return other

    @property
    def title(self) -> str:
        return Path(self.name).name + f"[{self.options.index}]" * (self.problem_count > 1)

    @cached_property
    def last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def line_at(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def fail(
        self, line: int, cause: str, kind: type[InputError] = FormatError, remedies: Sequence[Remedy] = ()
    ) -> NoReturn:
        """`remedies` are tried, and the error offers those under which the file then reads."""
        self.refusal = Rejection(kind(f"{self.name}, line {line}: {cause}"), remedies)
        raise self.refusal.error from None

    def require_at_most(self, line: int, count: int, limit: int, what: str) -> None:
        try:
            require_at_most(count, limit, what)
        except TooLargeError as error:
            self.fail(line, str(error), TooLargeError)

    def require_count(self, line: int, declared: int, found: int, what: str) -> None:
        """Checks the file against the count that its header declares on `line`."""
        if found < declared:
            self.fail(
                self.last_line,
                f"the file is truncated: line {line} declares {declared:,} {what}, and {found:,} follow",
            )
        if found > declared:
            self.fail(line, f"the header declares {declared:,} {what}, but {found:,} follow")

    def pick(self, first_lines: Sequence[int]) -> int:
        """Which to read of the problems that begin on the given lines."""
        index, count = self.options.index, len(first_lines)
        self.problem_count = count
        if index is None and count > 1:
            self.fail(
                first_lines[1],
                f"the file holds {count} problems, which are numbered from 0",
                remedies=[{"index": 0}],
            )
        if (index or 0) >= count:
            self.fail(
                self.last_line, f"index is {index}, but the file holds {count} problem(s), counted from 0"
            )
        return index or 0

    def _unpack(self, path: Path) -> bytes:
        if not path.exists():
            raise MissingFileError(errno.ENOENT, os.strerror(errno.ENOENT), self.name)
        data = bytearray()
        with path.open("rb") as file:
            start = file.peek(8)
            stream = next(
                (unpack(file) for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), file
            )
            try:
                while block := stream.read1(2**22):
                    data += block
                    if len(data) > MAX_FILE_BYTES:
                        raise TooLargeError(
                            f"{self.name} exceeds the limit of {MAX_FILE_BYTES:,} bytes, unpacked"
                        )
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                self.fail(data.count(b"\n") + 1, f"the compressed data is truncated or damaged ({error})")
        return bytes(data)

    def _decode(self, data: bytes) -> str:
        encoding = self.options.encoding or _marked_encoding(data)
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                self.fail(line, f"the text is not valid {encoding}")
        # Any one-byte code page keeps labels apart, so only their spelling is a guess.
        self.notes.append(
            "the text is not UTF-8 and was read as Windows-1252; encoding= (--encoding) changes that"
        )
        # What is valid UTF-8 stays so, or a label pasted in from elsewhere would split the others in two.
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) > 8 * letters.count(0):
            return encoding
    if (declared := _DECLARED_ENCODING.match(data)) and not declared[1].lower().startswith(b"utf"):
        try:
            "".encode(declared[1].decode())
        except (LookupError, UnicodeError):
            return None
        return declared[1].decode()
    return None
