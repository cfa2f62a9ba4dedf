"""Running a benchmark's module in a new process, with this checkout's package or that of a commit."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager

from bench.common import ROOT, data_folder

LAST_RELEASE = "dc61786"


@contextmanager
def _checkout(commit):
    if commit is None:
        yield ROOT
        return
    archive = subprocess.run(
        ["git", "archive", commit, "stmix_jax"], cwd=ROOT, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        shutil.copytree(ROOT / "bench", f"{folder}/bench", ignore=shutil.ignore_patterns("results"))
        yield folder


def run_module(module, *arguments, commit=None, cap=None, **variables):
    """What it prints, or None if it was stopped after `cap` seconds."""
    environment = os.environ | {"PYTHONPATH": ""} | {"STMIX_DATA": str(data_folder().resolve())} | variables
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with _checkout(commit) as folder:
        try:
            done = subprocess.run(
                command, cwd=folder, env=environment, timeout=cap, capture_output=True, text=True
            )
        except subprocess.TimeoutExpired:
            return None
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout
