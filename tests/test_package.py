import ast
import inspect
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path, PurePosixPath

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


def imports_by_file():
    """Also those within functions and for type checking, as paths such as "io/areas"."""
    files = {file.relative_to(PACKAGE).with_suffix("").as_posix(): file for file in PACKAGE.rglob("*.py")}
    imports = {name: set() for name in files}
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*name.split("/")[: -node.level], *(node.module.split(".") if node.module else [])]
                named = {"/".join([*base, *last]) for each in node.names for last in ([], [each.name])}
                imports[name] |= named & files.keys()
    return imports


def test_no_files_import_one_another_in_a_circle():
    imports = imports_by_file()
    assert {"io/limits", "io/report"} <= imports["io/parsing/sources"]
    TopologicalSorter(imports).prepare()


def test_no_folders_import_one_another_in_a_circle():
    """Among the folders that stand side by side, at any depth."""
    imports = defaultdict(set)
    for name, others in imports_by_file().items():
        for other in others:
            pairs = zip(PurePosixPath(name).parents[::-1], PurePosixPath(other).parents[::-1], strict=False)
            for own, its in pairs:
                if own != its:
                    imports[str(own)].add(str(its))
                    break
    assert "io/parsing" in imports["io/counts"]
    TopologicalSorter(imports).prepare()


def test_the_data_read_files_through_one_entry():
    used = {each for name, others in imports_by_file().items() if name[:5] == "data/" for each in others}
    records_and_ids = {"areas", "counts/grouped", "graph", "names", "parsing/sources", "report"}
    assert {each[3:] for each in used if each[:3] == "io/"} - records_and_ids == {"inputs"}


def test_no_folder_holds_more_than_17_files():
    sizes = Counter(
        file.parent for file in PACKAGE.rglob("*") if file.is_file() and file.parent.name != "__pycache__"
    )
    assert sizes[PACKAGE / "io"]
    assert {folder.name: size for folder, size in sizes.items() if size > 17} == {}
