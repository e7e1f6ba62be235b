"""From a function of rows to an executable for some devices."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

# XLA's CPU defaults suit large tensors. On thousands of small ones, its matrix library, its tree
# sums and its splitting of loops over threads each cost more than the arithmetic.
_FOR_SMALL_ARRAYS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    # The last would remove the barriers of `computed_once`.
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,tree_reduction_rewriter,cse_barrier_expander"
    ),
}
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 2,
}
_unknown: set[str] = set()


def lower(
    function: Callable[..., PyTree],
    arguments: tuple[PyTree, PyTree],
    devices: tuple[jax.Device, ...],
) -> jax.stages.Lowered:
    """`function(rows, count)`, taking rows for all the devices and a count for each."""

    def on_one(rows: PyTree, counts: jax.Array) -> PyTree:
        return function(rows, counts[0])

    if len(devices) == 1:
        with jax.default_device(devices[0]):
            return jax.jit(on_one).lower(*arguments)
    # Nothing is replicated, so no derivative is summed across devices.
    mesh, by_row = (sharding := sharding_of(devices)).mesh, sharding.spec
    sharded = jax.shard_map(on_one, mesh=mesh, in_specs=by_row, out_specs=by_row, check_vma=False)
    return jax.jit(sharded, in_shardings=sharding).lower(*arguments)


def sharding_of(devices: tuple[jax.Device, ...]) -> Any:
    if len(devices) == 1:
        return devices[0]
    return NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec("rows"))


def compile_for(lowered: jax.stages.Lowered, platform: str, quick: bool) -> jax.stages.Compiled:
    wanted = _FOR_SMALL_ARRAYS | (_QUICK if quick else {}) if platform == "cpu" else {}
    while True:
        options = {name: value for name, value in wanted.items() if name not in _unknown}
        try:
            return lowered.compile(compiler_options=options or None)
        except jax.errors.JaxRuntimeError as error:
            # The options only add speed, and XLA renames them between versions.
            if not (named := [name for name in options if name in str(error)]):
                return lowered.compile()
            _unknown.update(named)
