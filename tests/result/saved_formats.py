"""Writes the sample files of the current format version: python -m tests.result.saved_formats

Run it after raising `storage.FORMAT_VERSION`, and commit the new files. Released ones never change.
"""

import gzip
import tempfile
import warnings
from pathlib import Path

import stmix_jax as stmix
from stmix_jax.result.storage import FORMAT_VERSION

FOLDER = Path(__file__).parent / "saved"
MODELS = ["standard", "extended"]


def summary(fit, version=FORMAT_VERSION):
    tail = "pareto" if version == 1 else None  # the default of the release that wrote them
    return stmix.summarize(fit, periods=fit.design.periods[[0, -1]], areas=fit.data.areas[[0, -1]], tail=tail)


def load_sample(model, version=FORMAT_VERSION):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "fit.nc"
        path.write_bytes(gzip.decompress((FOLDER / f"version_{version}_{model}.nc.gz").read_bytes()))
        return stmix.load(path)


def write_current_version():
    simulation = stmix.simulate(areas=16, observed=10, seed=0)
    FOLDER.mkdir(exist_ok=True)
    for model in MODELS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stmix.ConvergenceWarning)
            fit = stmix.fit(
                simulation.data,
                simulation.formula,
                model=model,
                components=2,
                chains=2,
                warmup=100,
                draws=10,
                progress=False,
            )
        name = f"version_{FORMAT_VERSION}_{model}"
        with tempfile.TemporaryDirectory() as scratch:
            stmix.save(fit, path := Path(scratch) / "fit.nc")
            (FOLDER / f"{name}.nc.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        summary(fit).to_csv(FOLDER / f"{name}.csv", index=False)


if __name__ == "__main__":
    write_current_version()
