"""Keeps compiled programs within bounds: the most recently used ones loaded, and older ones as bytes.

A loaded program holds hundreds of memory mappings, and LLVM aborts the process when those run out. As bytes
it holds none and a hundredth of the memory, and loading it again is twenty times as fast as compiling.
"""

import contextlib
import threading
import zlib
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax

# A kernel takes about three mappings and 200 kB. A training step has about 200.
_MOST_KERNELS, _LEAST_KERNELS_A_PROGRAM = 4000, 10
_MOST_SERIALIZED_BYTES = 2**27


class _Loaded(NamedTuple):
    program: Any
    kernels: int
    # The device to load it on again, or None if it is not to be serialized.
    device: Any


class _Serialized(NamedTuple):
    content: bytes
    structures: list[Any]
    kernels: int
    device: Any


def _device_of(program: Any, text: str) -> Any:
    """Only plain CPU programs are serialized, and not those that JAX's cache on disk may have loaded."""
    shardings = jax.tree.leaves(program.output_shardings)
    devices = {device for sharding in shardings for device in sharding.device_set}
    if len(devices) != 1 or "callback" in text or jax.config.values["jax_compilation_cache_dir"]:
        return None
    return next((device for device in devices if device.platform == "cpu"), None)


class ProgramCache:
    def __init__(self, most_kernels: int = _MOST_KERNELS, most_bytes: int = _MOST_SERIALIZED_BYTES) -> None:
        self.most_kernels, self.most_bytes = most_kernels, most_bytes
        self.loaded: OrderedDict[Hashable, _Loaded] = OrderedDict()
        self.serialized: OrderedDict[Hashable, _Serialized] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        """The program, or None."""
        with self._lock:
            if (loaded := self.loaded.get(key)) is not None:
                self.loaded.move_to_end(key)
                return loaded.program
            if (stored := self.serialized.get(key)) is None:
                return None
            from jax.experimental.serialize_executable import deserialize_and_load

            self.serialized.move_to_end(key)
            content, device = zlib.decompress(stored.content), stored.device
            program = deserialize_and_load(content, *stored.structures, device.client, [device])  # type: ignore[call-arg]
            self._keep(key, _Loaded(program, stored.kernels, None))
            return program

    def put(self, key: Hashable, program: Any) -> None:
        text = program.as_text() or ""
        kernels = max(text.count(" fusion("), _LEAST_KERNELS_A_PROGRAM)
        with self._lock:
            self._keep(key, _Loaded(program, kernels, _device_of(program, text)))

    def clear(self) -> None:
        with self._lock:
            self.loaded.clear()
            self.serialized.clear()

    def _keep(self, key: Hashable, new: _Loaded) -> None:
        self.loaded[key] = new
        while len(self.loaded) > 1 and sum(each.kernels for each in self.loaded.values()) > self.most_kernels:
            self._serialize(*self.loaded.popitem(last=False))
        while sum(len(each.content) for each in self.serialized.values()) > self.most_bytes:
            self.serialized.popitem(last=False)

    def _serialize(self, key: Hashable, old: _Loaded) -> None:
        from jax.experimental.serialize_executable import serialize

        if old.device is not None:
            # What JAX cannot serialize is compiled again.
            with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
                content, *structures = serialize(old.program)
                self.serialized[key] = _Serialized(
                    zlib.compress(content, 1), structures, old.kernels, old.device
                )
