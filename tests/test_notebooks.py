import re
import runpy
import warnings
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot

import stmix_jax as stmix

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
SIMULATED = [path for path in NOTEBOOKS if "STMIX_DATA" not in path.read_text(encoding="utf-8")]
# The shape of `small_simulation`, whose sampler is compiled already.
SMALL = {
    "AREAS": 60,
    "OBSERVED": 40,
    "DRAWS": 100,
    "GIBBS_SWEEPS": 20,
    "COMPONENTS": [1, 3],
    "MODELS": ["standard"],
}


def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


@pytest.mark.parametrize(
    "path",
    [SIMULATED[0], *(pytest.param(path, marks=pytest.mark.slow) for path in SIMULATED[1:])],
    ids=lambda path: path.stem,
)
def test_runs_on_small_sizes(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings(), pyplot.rc_context():
        # Chains this short draw doubts of every kind.
        warnings.simplefilter("ignore", stmix.StmixWarning)
        for number, cell in enumerate(code_cells(path), 1):
            exec(compile(cell.source, f"{path.name}, code cell {number}", "exec"), names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= SMALL
            pyplot.close("all")
    assert len(names["fit"].data.areas) == SMALL["AREAS"]


@each(NOTEBOOKS)
def test_is_committed_with_clean_and_small_output(path):
    cells = code_cells(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        text = output.get("text") or output.data.get("text/plain", "")
        assert not re.search(r"\r|(?<![\w.])/(tmp|home|root|usr|work|Users)\b|site-packages", text)
    assert path.stat().st_size < 600_000


@pytest.mark.slow
@each(SIMULATED)
def test_runs_in_a_kernel_at_full_size(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = runpy.run_path(str(FOLDER / "refresh.py"))["executed"](path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
