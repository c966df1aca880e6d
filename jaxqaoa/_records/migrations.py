"""From the files of earlier releases to today's records. Each migration raises the version by one."""

import json
from collections.abc import Callable
from pathlib import Path

from jaxqaoa._errors import FormatError
from jaxqaoa._records.record import FORMAT, FORMAT_VERSION, Arrays, Json, Record, as_probe, as_title


def _from_version_1(record: Json) -> None:
    """Its title could be a number. Its settings left some defaults out, and held two probes as text."""
    settings, signed = record["settings"], "own, with the signature "
    if "title" in record:
        record["title"] = as_title(record["title"])
    if "method" in settings:
        settings.setdefault("exact", settings["method"] not in ("tree", "belief-propagation"))
    if settings.get("method") == "belief-propagation" and record["kind"] != "info":
        settings["bond_dimension"] = settings.get("bond_dimension") or 8
    if (text := settings.get("optimizer") or "").startswith(signed):
        numbers = map(float, text.removeprefix(signed).split())
        settings |= {"optimizer": "own", "optimizer_signature": as_probe(numbers)}
    if text := settings.get("objective_signature"):
        settings["objective_signature"] = as_probe([float(text)])


_MIGRATIONS: dict[int, Callable[[Json], None]] = {1: _from_version_1}


def parse_record(path: Path, text: bytes) -> Record:
    """The record of a result or a checkpoint of any release, in today's version."""
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is damaged: {error}") from None
    if not (isinstance(stored, dict) and stored.get("format") == FORMAT):
        raise FormatError(f"{path} is not a result of jaxqaoa")
    if (version := stored.get("format_version")) not in (*_MIGRATIONS, FORMAT_VERSION):
        raise FormatError(f"{path} has format_version {version!r}, which needs a newer jaxqaoa")
    for key, kind in (("kind", str), ("problem", dict), ("settings", dict)):
        if not isinstance(stored.get(key), kind):
            raise FormatError(f"{path} is damaged: it lacks {key!r}")
    try:
        for older in range(int(version), FORMAT_VERSION):
            _MIGRATIONS[older](stored)
    except (AttributeError, TypeError, ValueError) as error:
        raise FormatError(f"{path} is damaged: {error}") from None
    record = Record.of(stored | {"format_version": FORMAT_VERSION})
    if name := record.misfit():
        raise FormatError(f"{path} is damaged: {name!r} does not hold what it should")
    return record


def with_named_state(arrays: Arrays, names: list[str]) -> Arrays:
    """Version 1 numbered the arrays of an optimiser's state. Only the optimiser knows their `names`."""
    return arrays | {name: arrays[old] for k, name in enumerate(names) if (old := f"memory.{k}") in arrays}
