"""Keeps compiled programs between runs, in JAX's own cache."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

_UNREADABLE = "Error reading persistent compilation cache entry"
_MOST_BYTES = 500 * 10**6


def _trim(folder: Path) -> None:
    """Deletes the entries that were used longest ago.

    JAX's own bound takes a lock for each entry, and fails on those that were written without it.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        if (kept := kept + size) > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _replace_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles again, and then leaves the entry as it is."""
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *arguments: Any) -> None:
        if not (damaged := re.match(_UNREADABLE + r" for '(\w+)'", str(message))):
            show(message, *arguments)
            return
        # The warning names only the function, so its other entries go too.
        for entry in folder.glob(f"{damaged[1]}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show  # type: ignore[assignment]


def cache_programs(folder: str | os.PathLike | None = None) -> Path:
    """Keeps compiled programs in a folder for later runs, through JAX's own cache.

    Args:
        folder: The default is the folder that the command line uses. JAX runs the programs that it finds
            there, so a folder that others can write to raises `PermissionError`. The oldest entries are first
            removed, down to 500 MB.

    Returns:
        The folder.

    >>> jq.cache_programs("programs").name
    'programs'
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    folder = folder or os.environ.get("JAXQAOA_CACHE_DIR")
    path = Path(folder or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jaxqaoa")).expanduser()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.stat()
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"{path} is not private")
    if not os.access(path, os.W_OK):
        raise PermissionError(f"{path} cannot be written to")
    _trim(path)
    _replace_damaged_entries(path)
    jax.config.update("jax_compilation_cache_dir", str(path.absolute()))
    # By default JAX keeps only programs that took a second to compile, which few of these do.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides at its first compilation whether there is a cache.
    compilation_cache.reset_cache()
    return path
