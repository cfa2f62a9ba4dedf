import json
import signal
from contextlib import contextmanager

import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.chains import checkpoint, driver
from stmix_jax.chains.checkpoint import FORMAT_VERSION, Checkpoint
from stmix_jax.chains.runner import Runner
from tests.chains import tiny, worker

AUTOMATIC = {"warmup": None, "draws": None}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.checkpoint"


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "fit.checkpoint"
    tiny.fit(checkpoint=path)
    return path.read_bytes()


@pytest.fixture
def finished(path, contents):
    path.write_bytes(contents)
    return path


@contextmanager
def resuming():
    """Starting anew would give the same draws, so it has to be ruled out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "start_run", lambda *_: pytest.fail("the fit started anew"))
        yield


@contextmanager
def ctrl_c(chunk):
    """SIGINT, from within this chunk."""
    run, by_chain, chunks = Runner.run, Runner._by_chain, []

    def counted(*arguments):
        chunks.append(None)
        return run(*arguments)

    def interrupted(self, rows, *trees):
        if len(chunks) == chunk and rows[0] == 0:
            signal.raise_signal(signal.SIGINT)
        return by_chain(self, rows, *trees)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Runner, "run", counted)
            patch.setattr(Runner, "_by_chain", interrupted)
            yield
    finally:
        signal.signal(signal.SIGINT, handler)


def position(path):
    with np.load(path) as stored:
        return int(stored["part0.run.sweep"]), int(stored["part0.run.draws"])


def rewrite(path, change):
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(str(arrays["header"]))
    change(header, arrays)
    with path.open("wb") as file:
        np.savez(file, **arrays | {"header": np.array(json.dumps(header))})


@pytest.mark.parametrize(("chunk", "reached"), [(1, (0, 0)), (3, (20, 0)), (6, (50, 10))])
def test_resuming_after_ctrl_c_gives_the_draws_of_an_unbroken_run(path, chunk, reached):
    expected = tiny.shared_fit(area_draws=8)
    with ctrl_c(chunk):
        tiny.fit(checkpoint=path, area_draws=8)
    assert position(path) == reached
    with resuming():
        tiny.assert_same_draws(tiny.fit(checkpoint=path, area_draws=8), expected)


def test_a_fit_that_stops_by_itself_stops_at_the_same_draw_however_often_it_is_broken(path):
    expected, positions = tiny.converged_fit(), []
    for chunks in (6, 8, 20, 42):
        with ctrl_c(chunks):
            tiny.fit(checkpoint=path, **AUTOMATIC)
        positions.append(position(path))
    assert positions[1][1] == 0 < positions[2][1] < 500 < positions[3][1]
    with resuming():
        for _ in ("to the end", "from the finished file"):
            tiny.assert_same_draws(tiny.fit(checkpoint=path, **AUTOMATIC), expected)


@pytest.mark.parametrize(
    ("stage", "done", "options"),
    [
        ("Sampling", 100, AUTOMATIC),
        pytest.param("Warming up", 60, AUTOMATIC, marks=pytest.mark.slow),
        pytest.param("Sampling", 20, {"model": "spatial_only"}, marks=pytest.mark.slow),
        pytest.param("Warming up", 30, {"sampler": "polya_gamma"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_resuming_after_a_kill(path, stage, done, options):
    with worker.launch("until_killed", stage, done, options | {"checkpoint": path}) as process:
        try:
            assert "there\n" in process.stdout
        finally:
            process.kill()
    expected = tiny.shared_fit(**options)
    assert 0 < position(path)[0] < expected.sampler_state["part0.run.sweep"]
    with resuming():
        tiny.assert_same_draws(tiny.fit(checkpoint=path, **options), expected)


@pytest.mark.parametrize("options", [{}, {"area_draws": 8}])
def test_extending_gives_the_draws_of_one_longer_run(tmp_path, options):
    short = tiny.fit(draws=3, **options)
    stmix.save(tiny.extend(short, 9), tmp_path / "fit.nc")
    longer = tiny.extend(stmix.load(tmp_path / "fit.nc"), 13)
    tiny.assert_same_draws(longer, tiny.shared_fit(**options))
    assert longer.settings == tiny.shared_fit(**options).settings
    tiny.assert_same_draws(tiny.extend(short, 22), longer)


def test_extending_without_a_number_runs_until_convergence():
    assert tiny.extend(tiny.shared_fit()).converged


def test_an_extension_has_checkpoints_too(finished):
    with ctrl_c(3):
        tiny.extend(tiny.shared_fit(), 40, checkpoint=finished)
    assert position(finished) == (85, 45)
    expected = tiny.extend(tiny.shared_fit(), 40)
    with ctrl_c(2):
        tiny.extend(tiny.shared_fit(), 40, checkpoint=finished)
    assert position(finished) == (95, 55)
    tiny.assert_same_draws(tiny.extend(tiny.shared_fit(), 40, checkpoint=finished), expected)


def test_a_finished_checkpoint_goes_on_to_more_draws_but_not_back(finished):
    expected = tiny.extend(tiny.shared_fit(), 5)
    with resuming():
        tiny.assert_same_draws(tiny.fit(checkpoint=finished, draws=30), expected)
    with pytest.raises(stmix.InputError, match=r"already holds 30 draws.*25 asked for"):
        tiny.fit(checkpoint=finished)


@pytest.mark.parametrize(
    ("options", "differing"),
    [
        ({"formula": "x2 + x1"}, "formula"),
        ({"seed": 1, "thin": 2}, "thin, seed"),
        ({"priors": stmix.Priors(a_tau=1)}, "a_tau"),
        ({"model": "spatial_only"}, "temporal"),
    ],
)
def test_a_checkpoint_of_another_fit_is_refused_and_kept(finished, contents, options, differing):
    with pytest.raises(stmix.InputError, match=f"a fit with other {differing}\\. Repeat"):
        tiny.fit(checkpoint=finished, **options)
    assert finished.read_bytes() == contents


def test_a_checkpoint_of_other_data(finished):
    with pytest.raises(stmix.InputError, match="a fit with other data"):
        tiny.fit(tiny.data().without(areas=["A01"]), checkpoint=finished)


def test_an_option_that_is_newer_than_the_file_counts_as_its_default(finished):
    expected = tiny.shared_fit()
    rewrite(finished, lambda header, _: header["identity"].pop("a_tau"))
    with pytest.raises(stmix.InputError, match="other a_tau"):
        tiny.fit(checkpoint=finished, priors=stmix.Priors(a_tau=1))
    tiny.assert_same_draws(tiny.fit(checkpoint=finished), expected)


@pytest.mark.parametrize("damage", ["empty", "half", "last byte", "one bit", "no state", "text", "saved fit"])
def test_a_damaged_or_foreign_file_is_refused_and_kept(finished, contents, damage):
    flipped = bytearray(contents)
    flipped[contents.index(tiny.shared_fit().posterior["sigma"].values[0, 0, 0].tobytes())] ^= 1
    if damage == "no state":
        rewrite(finished, lambda _, arrays: arrays.pop("part0.state.fields"))
    elif damage == "saved fit":
        stmix.save(tiny.shared_fit(), finished)
    else:
        cut = {"empty": b"", "half": contents[: len(contents) // 2], "last byte": contents[:-1]}
        finished.write_bytes((cut | {"one bit": flipped, "text": b"area,period\n"})[damage])
    before = finished.read_bytes()
    with pytest.raises(stmix.InputError, match=r"fit\.checkpoint is truncated, damaged or no checkpoint"):
        tiny.fit(checkpoint=finished)
    assert finished.read_bytes() == before


def test_a_newer_format(finished):
    rewrite(finished, lambda header, _: header.update(format_version=FORMAT_VERSION + 1, identity=None))
    with pytest.raises(stmix.InputError, match=f"format {FORMAT_VERSION + 1}.*Upgrade"):
        tiny.fit(checkpoint=finished)


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "fit.checkpoint"):
        with resuming(), pytest.raises(stmix.InputError, match="Cannot write the checkpoint"):
            tiny.fit(checkpoint=path)


def test_a_failed_write_loses_neither_the_earlier_file_nor_the_fit(finished, contents, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.warns(stmix.StmixWarning, match="could not be written.*No space") as caught:
        fit = tiny.fit(checkpoint=finished, draws=60)
    assert sum("could not be written" in str(each.message) for each in caught) == 1
    tiny.assert_same_draws(fit, tiny.extend(tiny.shared_fit(), 35))
    assert finished.read_bytes() == contents
    assert list(finished.parent.iterdir()) == [finished]


def test_writes_wait_for_their_interval(path, monkeypatch):
    write, sweeps = Checkpoint.write, []

    def noted(self, runs, target):
        sweeps.append(runs[0].sweep)
        write(self, runs, target)

    monkeypatch.setattr(Checkpoint, "write", noted)
    monkeypatch.setattr(checkpoint, "_LEAST_INTERVAL", np.inf)
    tiny.fit(checkpoint=path)
    assert sweeps == [10, 65]
