"""The devices that share one state, and the collective operations among them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxqaoa._errors import InputError

_AXIS = "state"


class Group(NamedTuple):
    """Without a mesh it is one device, whichever runs the program."""

    mesh: Mesh | None

    @classmethod
    def of(cls, devices: Sequence[Any]) -> "Group":
        return cls(Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None)

    @property
    def size(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    def run(self, function: Callable, *arguments: Any) -> Any:
        """Calls the function on each device, with the same arguments. It must return the same on all."""
        if self.mesh is None:
            return function(*arguments)
        if not jax.sharding.get_abstract_mesh().empty:
            raise InputError(
                "this state is split over the devices, so its points cannot be sharded too; call it outside "
                "jax.set_mesh and shard_map, on angles that are not sharded"
            )
        if self.mesh.is_multi_process:
            function = functools.partial(self._if_agreed, function)
        whole = PartitionSpec()
        return jax.shard_map(function, mesh=self.mesh, in_specs=whole, out_specs=whole, check_vma=False)(
            *arguments
        )

    def _if_agreed(self, function: Callable, *arguments: Any) -> Any:
        """NaN if the processes passed different arguments. Their own arithmetic may differ by rounding."""
        floats = [x for x in jax.tree.leaves(arguments) if jnp.issubdtype(x.dtype, np.floating)]
        own = lax.stop_gradient(jnp.concatenate([x.ravel() for x in floats]))
        slack = np.finfo(own.dtype).eps ** (2 / 3) * (1 + abs(own))
        differences = self.sum((self.max(own) - own > slack).sum())
        return jax.tree.map(lambda x: x * jnp.where(differences == 0, 1, np.nan), function(*arguments))

    def position(self) -> Any:
        return 0 if self.mesh is None else lax.axis_index(_AXIS)

    def sum(self, tree: Any) -> Any:
        return tree if self.mesh is None else lax.psum(tree, _AXIS)

    def max(self, array: jax.Array) -> jax.Array:
        return array if self.mesh is None else lax.pmax(array, _AXIS)

    def gather(self, array: jax.Array) -> jax.Array:
        """The arrays of all devices, along a new first axis."""
        return array[None] if self.mesh is None else lax.all_gather(array, _AXIS)

    def exchange(self, array: jax.Array) -> jax.Array:
        """Entry `k` goes to device `k`, and entry `k` of the result came from device `k`."""
        return array if self.mesh is None else lax.all_to_all(array, _AXIS, 0, 0)
