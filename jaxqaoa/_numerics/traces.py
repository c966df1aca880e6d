"""Traced programs on disk. JAX's own cache saves compiling a program, and this one saves tracing it."""

import contextlib
import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxqaoa import _files
from jaxqaoa._numerics import devices

_folders: list[Path] = []


class _Unnamed(Exception):
    """Something static has no name that would mean the same in another process."""


def keep_in(folder: Path | None) -> None:
    _folders[:] = [folder] if folder else []


@functools.cache
def _code_version() -> str:
    root = Path(__file__).parents[1]
    digest = hashlib.sha256(jax.__version__.encode())
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _name(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str | np.number):
        return value
    if isinstance(value, tuple | list):
        return [_name(part) for part in value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _name([value.node_data(), *value.children()])
    if hasattr(value, "__qualname__"):
        if "<" in value.__qualname__ or value.__module__.partition(".")[0] not in ("jaxqaoa", "builtins"):
            raise _Unnamed
        return f"{value.__module__}.{value.__qualname__}"
    if dataclasses.is_dataclass(value):
        compared = (getattr(value, field.name) for field in dataclasses.fields(value) if field.compare)
        return _name([type(value), *compared])
    raise _Unnamed


def _path(*key: Any) -> Path | None:
    with contextlib.suppress(_Unnamed):
        for folder in _folders:
            name = repr(_name([_code_version(), jax.enable_x64.value, devices.platform(), *key]))
            return folder / f"trace-{hashlib.sha256(name.encode()).hexdigest()}"
    return None


def _load(path: Path) -> Any:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    is_whole = stored[:32] == hashlib.sha256(stored[32:]).digest()
    return jax.export.deserialize(bytearray(stored[32:])) if is_whole else None


def lower(function: Callable, structure: Any, leaves: list, signatures: tuple, reuse_last: bool) -> Any:
    """`function` of the flattened arguments, ready to compile."""

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    flat.__name__ = function.__name__.strip("_")
    donated = [len(leaves) - 1] * reuse_last
    if (path := _path(function, structure, signatures)) is None:
        return jax.jit(flat, donate_argnums=donated).lower(*leaves)
    if (exported := _load(path)) is None:
        content = bytes(jax.export.export(jax.jit(flat))(*leaves).serialize())
        # Other processes may write the same file, and a cache that cannot be written does no harm.
        own = path.with_name(f"{path.name}.{os.getpid()}")
        with contextlib.suppress(OSError):
            with _files.replacing(own, durable=False) as file:
                file.write(hashlib.sha256(content).digest() + content)
            own.replace(path)
        # Lowered from the stored form, the program is the one that later runs will ask JAX's cache for.
        exported = jax.export.deserialize(bytearray(content))
    return jax.jit(exported.call, donate_argnums=donated).lower(*leaves)
