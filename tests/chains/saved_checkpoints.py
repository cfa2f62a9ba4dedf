"""Writes the sample checkpoints of the current format version: python -m tests.chains.saved_checkpoints

Run it after raising `checkpoint.FORMAT_VERSION`, and commit the new files. Released ones never change.
Each is a fit of the first saved sample's data, stopped in warm-up, where a checkpoint holds the most.
"""

import gzip
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from stmix_jax.chains.checkpoint import FORMAT_VERSION
from stmix_jax.chains.progress import Progress
from tests.chains import tiny
from tests.result.saved_formats import load_sample

FOLDER = Path(__file__).parent / "saved"
SAMPLERS = ["collapsed", "polya_gamma"]
STOPPED_AT = 90


def fit_with(path, sampler):
    sample = load_sample("standard", version=1)
    return tiny.fit(sample.data, sample.design, sampler=sampler, warmup=None, draws=200, checkpoint=path)


def sample_file(sampler, version=FORMAT_VERSION):
    return FOLDER / f"version_{version}_{sampler}.checkpoint.gz"


def write_current_version():
    def interrupt(_, name, done=0, total=-1):
        if done >= STOPPED_AT:
            raise KeyboardInterrupt

    FOLDER.mkdir(exist_ok=True)
    for sampler in SAMPLERS:
        with tempfile.TemporaryDirectory() as scratch:
            with patch.object(Progress, "stage", interrupt), suppress(KeyboardInterrupt):
                fit_with(path := Path(scratch) / "checkpoint", sampler)
            sample_file(sampler).write_bytes(gzip.compress(path.read_bytes(), mtime=0))


if __name__ == "__main__":
    write_current_version()
