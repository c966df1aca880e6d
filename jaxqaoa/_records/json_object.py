"""Typed views of JSON objects.

A record is a view of the plain dict that `Result.record` shows, and not a copy of it. So keys that this
version does not know, and those that a user adds, are kept and stored again.
"""

import copy
import types
import typing
from typing import Any, ClassVar, Self, dataclass_transform

# With this default, only some records have the field, and reading it from another raises `KeyError`.
NO_DEFAULT: Any = object()


def _view_class(kind: Any) -> Any:
    """The `JsonObject` that an annotation such as `list[Record] | None` holds, if any."""
    if typing.get_args(kind):
        return next(filter(None, map(_view_class, typing.get_args(kind))), None)
    return kind if isinstance(kind, type) and issubclass(kind, JsonObject) else None


def _fits(value: Any, kind: Any) -> bool:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, each) for each in inner)
    if origin is list:
        return isinstance(value, list) and all(_fits(item, inner[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(_fits(item, inner[1]) for item in value.values())
    if _view_class(kind):
        return isinstance(value, dict) and kind.of(value).misfit() is None
    return kind is Any or isinstance(value, (int, float) if kind is float else kind)


class _Field:
    def __init__(self, name: str, kind: Any, default: Any) -> None:
        self.name, self.kind, self.default, self.view = name, kind, default, _view_class(kind)

    def __get__(self, owner: "JsonObject", _: type) -> Any:
        if self.name not in owner.json and self.default is not NO_DEFAULT:
            return copy.copy(self.default)
        value = owner.json[self.name]
        if self.view is None or value is None:
            return value
        return list(map(self.view.of, value)) if isinstance(value, list) else self.view.of(value)

    def __set__(self, owner: "JsonObject", value: Any) -> None:
        if self.view is not None and value is not None:
            value = [item.json for item in value] if isinstance(value, list) else value.json
        owner.json[self.name] = value


@dataclass_transform(kw_only_default=True, eq_default=False)
class JsonObject:
    """Subclasses declare their fields as dataclasses do. Only the fields that were set are stored."""

    json: dict[str, Any]
    _fields: ClassVar[dict[str, _Field]] = {}

    def __init_subclass__(cls) -> None:
        own = {
            name: _Field(name, kind, vars(cls).get(name, NO_DEFAULT))
            for name, kind in cls.__annotations__.items()
        }
        cls._fields = cls._fields | own
        for name, field in own.items():
            setattr(cls, name, field)

    def __init__(self, **fields: Any) -> None:
        self.json = {}
        for name, value in fields.items():
            self._fields[name].__set__(self, value)

    @classmethod
    def of(cls, json: dict[str, Any]) -> Self:
        """A view, through which the dict may be changed."""
        view = cls.__new__(cls)
        view.json = json
        return view

    def copy(self) -> Self:
        return self.of(dict(self.json))

    def has(self, name: str) -> bool:
        return self._fields[name].name in self.json

    def subset(self, *names: str) -> dict[str, Any]:
        """Those of these fields that are set, as JSON."""
        return {name: self.json[name] for name in names if self.has(name)}

    def update(self, other: "JsonObject") -> None:
        self.json.update(other.json)

    def misfit(self) -> str | None:
        """The first field whose value is not of its type."""
        wrong = (
            name
            for name, x in self._fields.items()
            if name in self.json and not _fits(self.json[name], x.kind)
        )
        return next(wrong, None)
