"""Sets up JAX for a command: precision, device, hosts and the compilation cache."""

import contextlib
import os
import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_UNREADABLE = "Error reading persistent compilation cache entry"


def private_cache() -> Path | None:
    """The cache folder, unless others could write to it: JAX runs what it finds there."""
    chosen = os.environ.get("JAXQAOA_CACHE_DIR")
    if chosen == "":
        return None
    try:
        path = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxqaoa"))
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):
        return None
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        print(f"note: {path} is not private, so compiled kernels are not cached", file=sys.stderr)
        return None
    return path if os.access(path, os.W_OK) else None


def _replace_damaged_entries(cache: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles again, and then leaves the entry as it is."""
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *arguments: Any) -> None:
        if not (damaged := re.match(_UNREADABLE + r" for '(\w+)'", str(message))):
            show(message, *arguments)
            return
        # The warning names only the function, so its other entries go too.
        for entry in cache.glob(f"{damaged[1]}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show  # type: ignore[assignment]


def _join_hosts(options: SimpleNamespace) -> None:
    import jax

    by_hand = (options.coordinator, options.processes, options.process_id)
    if by_hand == (None, None, None):
        if options.distributed:
            jax.distributed.initialize()
        return
    if None in by_hand or options.process_id >= options.processes:
        raise ValueError(
            "--coordinator, --processes and --process-id go together, with the id below the count"
        )
    is_loopback = options.coordinator.startswith(("127.", "localhost:", "[::1]"))
    bind = options.coordinator if is_loopback else None
    # On one node, processes would each claim every GPU.
    gpus = options.gpus or (
        [options.process_id] if is_loopback and "CUDA_VISIBLE_DEVICES" not in os.environ else None
    )
    jax.distributed.initialize(
        *by_hand, local_device_ids=gpus, cluster_detection_method="deactivate", coordinator_bind_address=bind
    )


def set_up(options: SimpleNamespace) -> bool:
    """Returns whether this process is the one that reports."""
    import jax

    jax.config.update("jax_enable_x64", options.precision == "float64")
    if cache := private_cache():
        _replace_damaged_entries(cache)
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if options.device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    _join_hosts(options)
    if options.device == "gpu":
        try:
            jax.devices("gpu")
        except RuntimeError:
            raise ValueError(
                'JAX finds no GPU. With an NVIDIA driver, run pip install "jax[cuda13]", or '
                '"jax[cuda12]" for an older driver; the extras cuda13 and cuda12 of jaxqaoa do the same'
            ) from None
    return jax.process_index() == 0
