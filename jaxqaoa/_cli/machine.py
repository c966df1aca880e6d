"""Sets up JAX for a command: precision, device, hosts and the compilation cache."""

import os
import sys
from types import SimpleNamespace

from jaxqaoa._disk_cache import cache_programs


def _join_hosts(options: SimpleNamespace) -> None:
    import jax

    by_hand = (options.coordinator, options.processes, options.process_id)
    if by_hand == (None, None, None):
        if options.distributed:
            jax.distributed.initialize(local_device_ids=options.gpus)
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
    if os.environ.get("JAXQAOA_CACHE_DIR") != "":
        try:
            cache_programs()
        except (OSError, RuntimeError) as error:
            print(f"note: compiled programs are not cached: {error}", file=sys.stderr, flush=True)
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
