"""Matches pandas' series and frames by their labels, without importing pandas."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._errors import InputError


def labels_of(table: Any) -> list[Hashable] | None:
    """The columns of a frame or the index of a series. Anything else has no labels."""
    return list(table.axes[-1]) if hasattr(table, "iloc") else None


def is_numbering(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are the ones that pandas gives by default."""
    return list(labels) == list(range(len(labels)))


def positions(labels: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """The position of each wanted label, if both list the same distinct labels."""
    place = {label: k for k, label in enumerate(labels)}
    is_permutation = len(place) == len(labels) == len(wanted) and place.keys() == set(wanted)
    return [place[label] for label in wanted] if is_permutation else None


def _mismatch(name: str, labels: list, other: str, wanted: list) -> InputError:
    ours, theirs = Counter(labels), Counter(wanted)
    causes = [
        f"only {owner} has {_checks.brief(extra)}"
        for owner, own, opposite in ((name, ours, theirs), (other, theirs, ours))
        if (extra := [label for label in own if label not in opposite])
    ]
    repeated = [label for label, count in (ours | theirs).items() if count > 1]
    cause = " and ".join(causes) or f"{_checks.brief(repeated)} stand(s) more than once"
    return InputError(f"{name} and {other} must have the same labels, but {cause}")


def in_order(name: str, table: Any, other: str, wanted: list | None, notes: list[str]) -> Any:
    """A series or frame with its rows in the order of the labels that `other` has, if it has any."""
    if not hasattr(table, "iloc") or (labels := list(table.index)) == wanted:
        return table
    order = None if wanted is None else positions(labels, wanted)
    if order is None and is_numbering(labels):
        return table
    if wanted is None or (order is None and is_numbering(wanted)):
        notes.append(f"matched {name} to {other} by position, because only {name} has labels")
        return table
    # `read_csv` makes numbers of the labels of rows, and leaves those of columns as text.
    if (order := order or positions(list(map(str, labels)), list(map(str, wanted)))) is None:
        raise _mismatch(name, labels, other, wanted)
    if not is_numbering(order):
        notes.append(f"put {name} in the order of {other}, by label")
    return table.iloc[order]


def square_in_order(name: str, matrix: Any, notes: list[str]) -> tuple[Any, list[Hashable] | None]:
    """A matrix with its rows in the order of its columns, and their labels if it is a frame."""
    if not hasattr(matrix, "columns") or (labels := labels_of(matrix)) is None:
        return matrix, None
    return in_order(f"the index of {name}", matrix, "its header", labels, notes), labels


def variables_of(name: str, labels: list[Hashable] | None, count: int) -> Sequence[Hashable]:
    """The labels where they name the variables, and else the positions."""
    if labels is not None and len(set(labels)) < len(labels):
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"the labels of {name} must be distinct, got {repeated!r} twice")
    return range(count) if labels is None else labels


def numbering_notes(labels: list[Hashable] | None) -> list[str]:
    """For the builders whose variables are positions, whatever the labels are."""
    if labels is None or is_numbering(labels):
        return []
    return [f"the variables 0 to {len(labels) - 1} stand for the labels {_checks.brief(labels)}"]
