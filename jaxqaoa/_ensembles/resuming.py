"""A resumed ensemble knows its stored results by their problems' costs."""

import copy
from collections.abc import Callable
from pathlib import Path

from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.members import Member
from jaxqaoa._records.record import Record, record_of
from jaxqaoa._results.ensemble import Failure, file_of, opened, save
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.replacement import problem_files
from jaxqaoa._results.result import Result
from jaxqaoa._results.summary import some_of

# A function that refuses a stored result for the problem of this index, or brings its record up to date.
Reuse = Callable[[int, Result], None]
# Results that have lost their place keep their files, in case their problems come back.
_ASIDE = "result-aside-"


def _fingerprint(result: Result) -> str:
    return record_of(result).problem.fingerprint or ""


def _matches(stored: dict[Path, Result], members: list[Member]) -> dict[int, Path]:
    """The file for each problem that has one, and of several the one with its name."""
    by_cost = {_fingerprint(result): file for file, result in stored.items()}
    by_both = {(_fingerprint(result), record_of(result).title): file for file, result in stored.items()}
    costs = {index: x.problem.fingerprint for index, x in enumerate(members) if x.problem}
    return {
        index: by_both.get((cost, members[index].name), by_cost[cost])
        for index, cost in costs.items()
        if cost in by_cost
    }


def _changes(stale: list[Result], members: list[Member]) -> list[str]:
    names, titles = {member.name for member in members}, [record_of(result).title or "" for result in stale]
    changed, gone = ([title for title in titles if (title in names) == stays] for stays in (True, False))
    lists = {"changed since the last run": changed, "no longer among the problems": gone}
    return [f"{what}: {', '.join(listed)}" for what, listed in lists.items() if listed]


def _rearrange(path: Path, stored: dict[Path, Result], moved: dict[int, Result], kept: set[Path]) -> None:
    """Renames the files in an order that keeps each result in some file at every moment."""
    aside = {}
    for file in set(problem_files(path)) - kept:
        if file not in stored:
            file.unlink()
        else:
            cost = _fingerprint(stored[file])
            aside[cost] = file.replace(file.with_name(f"{_ASIDE}{int(cost, 16):064x}.npz"))
    for index, result in moved.items():
        save(path, index, result)
    for cost in aside.keys() & set(map(_fingerprint, moved.values())):
        aside[cost].unlink()


def resumed(record: Record, folder: Folder, members: list[Member], reuse: Reuse) -> dict[int, Result]:
    """The stored results that still hold, each in the file of its problem's index."""
    path = folder.working
    assert path is not None
    every = {file: opened(file, file.read_bytes()) for file in problem_files(path)}
    stored = {file: result for file, result in every.items() if not isinstance(result, Failure)}
    files = _matches(stored, members)
    costs = {_fingerprint(stored[file]) for file in files.values()}
    stale = [x for file, x in stored.items() if _fingerprint(x) not in costs and _ASIDE not in file.name]
    record.notes = _changes(stale, members)
    if stale and not files:
        raise InputError(
            f"cannot resume {folder.path}: no result there is of one of these problems "
            f"({record.notes[0][:300]}); overwrite=True (--overwrite) starts again"
        )
    results, moved = {}, {}
    for index, file in files.items():
        results[index] = result = copy.copy(stored[file])
        result.record = copy.deepcopy(result.record)
        record_of(result).title = members[index].name
        reuse(index, result)
        if file != file_of(path, index) or result.record != stored[file].record:
            moved[index] = result
    if missing := [member.name for index, member in enumerate(members) if index not in results]:
        record.notes.append(f"kept {len(results):,} stored result(s), and went on with {some_of(missing)}")
    if missing or moved or len(every) > len(results) or not folder.is_complete:
        folder.reopen()
        kept = {file for index, file in files.items() if index not in moved}
        folder.on_disk(lambda path: _rearrange(path, stored, moved, kept))
    return results
