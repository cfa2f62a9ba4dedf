"""NumPyro's and nutpie's NUTS on a `peer_targets.Target`, with one chain on each core.

Each returns the draws by chain, and the seconds that they took after warm-up.
"""

import os
import time
from itertools import cycle

import jax
import numpy as np

from bench.peer_targets import CHAINS, XLA_FLAGS

_CHUNK = 100


def configure():
    """Call it before JAX is first used."""
    flags = f"{XLA_FLAGS} --xla_force_host_platform_device_count={CHAINS}"
    os.environ["XLA_FLAGS"] = f"{flags} {os.environ.get('XLA_FLAGS', '')}"
    jax.config.update("jax_enable_x64", True)


def numpyro(target, warmup, draws, seed):
    """With a dense mass matrix for the shared parameters."""
    from numpyro.infer import NUTS

    kernel = NUTS(
        potential_fn=lambda white: -target.log_density(white),
        dense_mass=[("shared",)],
        max_tree_depth=(7, 10),
    )
    keys = jax.random.split(jax.random.key(seed), CHAINS)
    state = jax.pmap(lambda key, first: kernel.init(key, warmup, first))(keys, target.first)

    # NumPyro's own driver would compile again after warm-up. The kernel knows when to stop adapting.
    @jax.pmap
    def advance(state):
        return jax.lax.scan(lambda each, _: (new := kernel.sample(each, (), {}), new.z), state, length=_CHUNK)

    chunks, stamps = [], []
    for _ in range((warmup + draws) // _CHUNK):
        state, white = advance(state)
        chunks.append(jax.device_get(white))
        stamps.append(time.perf_counter())
    dropped = warmup // _CHUNK
    return jax.tree.map(lambda *each: np.concatenate(each, axis=1), *chunks[dropped:]), stamps[-1] - stamps[
        dropped - 1
    ]


def nutpie(target, warmup, draws, seed):
    """Through its interface for JAX functions, with a low-rank update of the mass matrix."""
    from nutpie import sample
    from nutpie.compiled_pyfunc import from_pyfunc

    first, shared = (
        np.hstack([target.first["shared"], target.first["local"]]),
        target.first["shared"].shape[1],
    )
    size, stamps, devices = first.shape[1], [], cycle(jax.local_devices())

    def split(flat):
        return {"shared": flat[..., :shared], "local": flat[..., shared:]}

    compiled = jax.jit(jax.value_and_grad(lambda flat: target.log_density(split(flat))))

    def make_density():
        device = next(devices)

        def density(flat):
            value, gradient = jax.device_get(compiled(jax.device_put(flat, device)))
            return float(value), gradient

        return density

    def make_record(*_):
        stamps.append(own := [])
        return lambda flat: own.append(time.perf_counter()) or {"white": flat.copy()}

    model = from_pyfunc(
        size,
        make_density,
        make_record,
        [np.dtype(float)],
        [(size,)],
        ["white"],
        make_initial_point_fn=lambda seed: first[seed % CHAINS],
    )
    lengths = {"tune": warmup, "draws": draws, "chains": CHAINS, "maxdepth": 8}
    trace = sample(model, seed=seed + 1, low_rank_modified_mass_matrix=True, progress_bar=False, **lengths)
    seconds = np.mean([own[-1] - own[-1 - draws] for own in stamps if own])
    return split(trace.posterior["white"].values), seconds
