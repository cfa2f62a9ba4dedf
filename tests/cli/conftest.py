import shlex

import pytest

from stmix_jax.cli import commands, main
from stmix_jax.publishing import page
from tests.posterior.made_up import made_up_fit


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns its exit status and the lines on standard error."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        capsys.readouterr()
        return main(shlex.split(command)), capsys.readouterr().err.splitlines()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(page, "render", lambda contents: f"unit: {contents.unit}")


@pytest.fixture
def fitted(monkeypatch, no_figures):
    """Replaces the sampler by made-up draws, and lists the data that it was called with."""
    calls = []

    def fit(data, design, **options):
        calls.append(data)
        return made_up_fit(data, design.formula, draws=4)

    monkeypatch.setattr(commands.fitting, "fit", fit)
    return calls
