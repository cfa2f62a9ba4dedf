import ast
import inspect
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import stmix_jax as stmix
from tests.chains import tiny

PACKAGE = Path(stmix.__file__).parent
LAYERS = [
    ["io", "distribution"],
    ["data"],
    ["model"],
    ["result", "start"],
    ["posterior", "samplers"],
    ["measures"],
    ["chains", "summaries"],
    ["assessment", "baselines", "updating"],
    ["plots"],
    ["publishing"],
    ["cli"],
]

IMPORTING = """
import os, sys
import stmix_jax as stmix

stmix.simulate(areas=5, observed=3)
assert "jax" not in sys.modules, "data need no JAX"

import jax
from jax._src import xla_bridge

before = dict(jax.config.values)
flags = {name: value for name, value in os.environ.items() if name.startswith(("JAX", "XLA"))}
for name in ["measures", *stmix.__all__]:  # a submodule first, before anything else has imported it
    getattr(stmix, name)
assert dict(jax.config.values) == before
assert flags == {name: value for name, value in os.environ.items() if name.startswith(("JAX", "XLA"))}
assert not xla_bridge.backends_are_initialized()
assert not {"arviz", "geopandas", "libpysal", "numpyro", "polyagamma"} & sys.modules.keys()
jax.numpy.zeros(1)
assert xla_bridge.backends_are_initialized()
"""


def test_importing_changes_no_jax_setting_and_starts_no_back_end():
    done = subprocess.run([sys.executable, "-c", IMPORTING], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


def test_a_fit_changes_no_jax_setting_and_is_the_same_in_64_bit_mode():
    before = dict(jax.config.values)
    expected = tiny.fit()
    assert dict(jax.config.values) == before
    assert jax.numpy.zeros(1).dtype == "float32"
    with jax.enable_x64(True):
        tiny.assert_same_draws(tiny.fit(), expected)


@pytest.mark.parametrize("name", stmix.__all__)
def test_every_public_name_is_documented(name):
    public = getattr(stmix, name)
    assert public.__doc__
    if inspect.isfunction(public):
        assert inspect.signature(public).return_annotation is not inspect.Signature.empty


def test_imports_run_one_way():
    height = {folder: level for level, folders in enumerate(LAYERS) for folder in folders}
    edges = set()
    for folder in height:
        for file in (PACKAGE / folder).rglob("*.py"):
            to_root = len(file.relative_to(PACKAGE).parts)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == to_root and node.module:
                    edges.add((folder, node.module.split(".")[0]))
    assert ("samplers", "model") in edges
    assert [edge for edge in edges if height.get(edge[1], 0) > height[edge[0]]] == []
