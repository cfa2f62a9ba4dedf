"""Running a benchmark's module in a new process, with this checkout's package or that of a commit."""

import atexit
import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

from bench.common import ROOT, data_folder

LAST_RELEASE = "dc61786"


@cache
def checkout(commit):
    """A folder with the package and the benchmarks. It has bytecode, as an installed package does."""
    folder = ROOT
    if commit is not None:
        folder = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, folder)
        archive = subprocess.check_output(["git", "archive", commit, "stmix_jax"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        shutil.copytree(ROOT / "bench", folder / "bench", ignore=shutil.ignore_patterns("results"))
    compileall.compile_dir(folder / "stmix_jax", quiet=1)
    return folder


def run_module(module, *arguments, commit=None, **variables):
    """What it prints."""
    environment = os.environ | {"PYTHONPATH": ""} | {"STMIX_DATA": str(data_folder().resolve())} | variables
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, cwd=checkout(commit), env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout
