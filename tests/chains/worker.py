"""Fits in a process of their own: python -m tests.chains.worker TASK ARGUMENTS..."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax

import stmix_jax as stmix

LOOPBACK = "127.0.0.1"


def launch(task, *arguments):
    # A proxy would be asked even for the loopback address.
    environment = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    return subprocess.Popen(
        [sys.executable, "-m", "tests.chains.worker", task, json.dumps(arguments, default=str)],
        cwd=Path(__file__).parents[2],
        env=environment | {"JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(*processes):
    """The output of each, once all have ended well."""
    try:
        outputs = [process.communicate(timeout=900)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), "\n".join(outputs)
    return outputs


def until_killed(stage, done, options):
    from stmix_jax.chains import checkpoint
    from stmix_jax.chains.progress import Progress
    from tests.chains import tiny

    def wait_there(_, name, reached=0, total=-1, unit=""):
        if name == stage and reached >= done:
            print("there", flush=True)
            os.read(os.pipe()[0], 1)

    checkpoint._LEAST_INTERVAL, checkpoint._MOST_TIME_SHARE = 0, float("inf")
    Progress.stage = wait_there
    tiny.fit(**options)


def peak_memory(areas, options):
    """Prints the estimate, and how far the fit raised the resident memory."""
    from stmix_jax.chains.job import needed_memory, prepare
    from tests.chains import tiny

    def status(name):
        return 1024 * int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0])

    data = stmix.simulate(areas=areas, observed=areas * 8 // 17).data
    before = status("VmRSS")
    fit = tiny.fit(data, components=3, chains=4, **options)
    job = prepare(data, fit.design, fit.model, fit.priors, fit.settings)
    print([sum(needed_memory(job, options["draws"])), status("VmHWM") - before])


def on_devices(count, path, options):
    jax.config.update("jax_num_cpu_devices", count)
    _fit_and_save(path, options)


def on_hosts(index, port, path, options):
    from jax._src.lib import _jax

    # JAX has no setting for the address of the CPU collectives, which is otherwise that of the host's name.
    _jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname=LOOPBACK)
    address = f"{LOOPBACK}:{port}"
    jax.distributed.initialize(
        address, 2, index, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    _fit_and_save(path, options)


def _fit_and_save(path, options):
    from stmix_jax.chains.runner import Runner
    from tests.chains import tiny

    placed, by_chain = set(), Runner._by_chain

    def watched(*arguments):
        arrays = by_chain(*arguments)
        first = jax.tree.leaves(arrays)[0]
        placed.add((len(first.sharding.device_set), first.addressable_shards[0].data.shape[0]))
        return arrays

    Runner._by_chain = watched
    stmix.save(tiny.fit(**options), path)
    print("devices and chains on each:", *placed)


if __name__ == "__main__":
    globals()[sys.argv[1]](*json.loads(sys.argv[2]))
