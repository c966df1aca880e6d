"""Collects one result per problem. A problem that is refused becomes a `Failure`, and stops no other."""

import functools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from jaxqaoa._ensembles.checkpoints import Checkpoints
from jaxqaoa._ensembles.resuming import Reuse, resumed
from jaxqaoa._errors import Refusal
from jaxqaoa._evaluation.members import Member, fingerprint_of
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.failures import attempt
from jaxqaoa._problem.problem import Problem
from jaxqaoa._progress import Bar
from jaxqaoa._records.record import Json, ProblemSummary, Record, as_title, record_of
from jaxqaoa._results.archives import packed
from jaxqaoa._results.creating import new_record, problem_summary
from jaxqaoa._results.ensemble import EnsembleResult, Failure, opened, save
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.replacement import PROBLEMS, remove_problem_files
from jaxqaoa._results.result import Result, store
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._runtime import sharing
from jaxqaoa._runtime.sharing import Blocks, Packing

# The results of a block of problems, given by their indices.
Task = Callable[[list[int]], Sequence[Result | Exception]]
_PACKING = Packing(
    lambda result: [np.frombuffer(packed(record_of(result), result.arrays), np.uint8)],
    lambda arrays: opened(Path("another host's result"), arrays[0].tobytes()),
)


def ensemble_record(command: str, members: list[Member], settings: Json, title: str | None) -> Record:
    count = len(members)
    subject = ProblemSummary(fingerprint=fingerprint_of(members), problems=count, name=f"{count:,} problems")
    record = new_record(f"{command} each", subject, {"precision": float_type().name} | settings)
    record.title = as_title(title)
    return record


def _one_by_one(indices: list[int]) -> list[Blocks]:
    return [Blocks([[index] for index in indices])]


def collect(
    record: Record,
    folder: Folder,
    members: list[Member],
    task: Task,
    reuse: Reuse,
    grouped: Callable[[list[int]], Iterable[Blocks]] = _one_by_one,
) -> EnsembleResult:
    """Computes the results that a claimed folder lacks, saving each as it comes."""

    def result_of(index: int, found: Result | Exception) -> Result:
        if not isinstance(found, Exception):
            return found
        problem = members[index].problem
        return Failure.of(
            members[index].name, problem_summary(problem) if problem else ProblemSummary(), found
        )

    def on_block(block: list[int]) -> list[Result]:
        return list(map(result_of, block, task(block)))

    def keep(path: Path, index: int, result: Result) -> None:
        save(path, index, result)
        # A problem that ran out of memory may go on under a lower limit.
        if not isinstance(result, Failure):
            checkpoints.remove(index)

    count, results, checkpoints = len(members), {}, Checkpoints(folder, members)
    if folder.saved or folder.is_complete:
        results = resumed(record, folder, members, reuse)
    else:
        folder.on_disk(remove_problem_files)
        folder.reopen()
    folder.on_disk(lambda path: (path / PROBLEMS).mkdir(exist_ok=True))
    missing = [index for index in range(count) if index not in results]
    with Bar(record.command, "problem", count, len(results)) as bar:
        for index, result in sharing.in_blocks(on_block, missing, grouped, _PACKING):
            folder.on_disk(functools.partial(keep, index=index, result=result))
            results[index] = result
            bar.advance()
    whole = EnsembleResult(record.json, [results[index] for index in range(count)])
    if not folder.is_complete:
        store(whole, folder, written=(PROBLEMS,))
    return whole


def on_each(
    command: str,
    problems: Sequence[tuple[str, Problem | Exception]],
    action: Callable[[Problem, str], Record],
    settings: Json,
    title: str,
    folder: Folder,
    given: Callable[[Problem], str | None],
) -> EnsembleResult:
    """For an action that takes one named problem at a time. `given` is a digest of its own input, if any."""
    members = [Member(name, None if isinstance(x, Exception) else x, Refusal()) for name, x in problems]

    def result_of(name: str, problem: Problem | Exception) -> Result | Exception:
        if isinstance(problem, Exception):
            return problem
        found = action(problem, name)
        found.title = name
        if digest := given(problem):
            found.settings.given = digest
        return Result(found.json, {})

    def reuse(index: int, result: Result) -> None:
        stored, problem = record_of(result), members[index].problem
        current = stored.copy()
        current.settings = stored.settings.copy()
        current.settings.given = given(problem) if problem else None
        folder.require_same(stored, Wanted(current))

    record = ensemble_record(command, members, settings, title)
    with folder.claimed(Wanted(record, ["problem", "noise"])):
        return collect(
            record, folder, members, lambda block: [attempt(result_of, *problems[k]) for k in block], reuse
        )
