"""Compiling for a platform. Options go with each compilation, so that no global setting changes."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

FOR_CPU = jax.make_user_context(True)
"""Whether what is being traced will run on a CPU, whose tricks would only hinder another device."""
_CPU_OPTIONS: dict[str, str | int | bool] = {
    # The library fusions are several times slower than XLA's own loops on our short reductions.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_llvm_disable_expensive_passes": True,
    # Each core runs whole chains, which beats splitting every small kernel between cores.
    # Tree reductions would double the number of kernels to compile.
    # Barriers must last until kernels are fused; see `numerics.materialized`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
}


def _accepted(platform: str, options: dict[str, str | int | bool]) -> bool:
    probe = jax.device_put(np.float32(0), jax.local_devices(backend=platform)[0])
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=options).lower(probe).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def compiler_options(platform: str) -> dict[str, str | int | bool]:
    """Options for `jax.jit` that make single-threaded code. Any that this XLA does not know is left out."""
    if platform != "cpu":
        return {}
    if _accepted(platform, _CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepted(platform, {name: value})}


def jit_for(platform: str, function: Callable[..., Any]) -> Any:
    def traced(*arguments: Any) -> Any:
        with FOR_CPU(platform == "cpu"):
            return function(*arguments)

    # The name that JAX's logs and profiles show.
    traced.__name__ = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return jax.jit(traced, compiler_options=compiler_options(platform))
