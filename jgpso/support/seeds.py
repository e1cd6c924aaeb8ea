"""Repeats of a run, in batches and across devices."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PRNGKeyArray

from jgpso.support import checks

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Plan:
    """Each device runs `batches` times `batch_size` repeats. What exceeds `repeats` is padding."""

    repeats: int
    batches: int
    batch_size: int
    devices: tuple[Any, ...]  # none leaves the placement to JAX


def plan(repeats: int, batch_size: int | None, devices: Sequence[Any] | int | None, cpu_batch_size: int) -> Plan:
    chosen = _devices(devices)[:repeats]
    share = math.ceil(repeats / max(len(chosen), 1))
    if batch_size is None:
        on_cpu = (chosen[0].platform if chosen else jax.default_backend()) == "cpu"
        batch_size = cpu_batch_size if on_cpu else share
    batches = math.ceil(share / checks.whole("batch_size", batch_size))
    return Plan(repeats, batches, math.ceil(share / batches), chosen)  # even batches need the least padding


def _devices(devices: Any) -> tuple[Any, ...]:
    if devices is None:
        return ()
    if isinstance(devices, int | np.integer):
        return tuple(jax.local_devices()[: checks.whole("devices", devices, 1, jax.local_device_count())])
    chosen = tuple(devices) if isinstance(devices, Sequence | np.ndarray) else (devices,)
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen) or len(set(chosen)) < len(chosen):
        raise TypeError(f"devices must be a count or distinct devices, such as jax.devices(); got {devices!r}")
    return chosen


def spread(function: Callable[[PRNGKeyArray], T], key: PRNGKeyArray, plan: Plan) -> T:
    """`function(fold_in(key, i))` for each repeat i, stacked."""

    def on_device(indices: Array) -> T:
        # A batch of one runs without `vmap`, which keeps its loops and branches plain.
        batch_size = plan.batch_size if plan.batch_size > 1 else None
        return jax.lax.map(lambda i: function(jax.random.fold_in(key, i)), indices, batch_size=batch_size)

    mapped: Callable[[Array], T] = on_device
    if plan.devices:
        mesh, split = Mesh(np.array(plan.devices), ("repeats",)), PartitionSpec("repeats")
        mapped = jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    stacked = mapped(jnp.arange(max(len(plan.devices), 1) * plan.batches * plan.batch_size))
    return jax.tree.map(lambda results: results[: plan.repeats], stacked)
