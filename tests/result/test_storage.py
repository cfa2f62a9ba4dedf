import dataclasses
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stmix_jax as stmix
from stmix_jax.result.storage import FORMAT_VERSION
from tests.posterior.made_up import made_up_fit
from tests.result import saved_formats


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    stmix.save(made_up_fit(), path)
    return path.read_bytes()


@pytest.fixture
def path(contents, tmp_path):
    (tmp_path / "fit.nc").write_bytes(contents)
    return tmp_path / "fit.nc"


def assert_same(loaded, fit, periods=None):
    for name in ("posterior", "effects", "sample_stats"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(fit, name))
        assert getattr(loaded, name).dtypes == getattr(fit, name).dtypes
    assert (loaded.model, loaded.priors, loaded.settings) == (fit.model, fit.priors, fit.settings)
    assert loaded.data.fingerprint() == fit.data.fingerprint()
    assert loaded.sampler_state.keys() == fit.sampler_state.keys()
    for name, array in fit.sampler_state.items():
        np.testing.assert_array_equal(loaded.sampler_state[name], array, strict=True)
    before, after = (stmix.summarize(each, periods=periods, draws=50) for each in (fit, loaded))
    pd.testing.assert_frame_equal(after, before, check_exact=True)


def test_a_real_fit_comes_back_exactly(small_fit, small_simulation, tmp_path):
    stmix.save(small_fit, tmp_path / "fit.nc")
    assert_same(stmix.load(tmp_path / "fit.nc"), small_fit, [small_simulation.forecast_period])


@pytest.mark.parametrize("options", [{"every": 4}, {"formula": "1", "locations": [1.0], "scales": [0.5]}])
def test_a_loaded_fit_can_be_saved_over_its_own_file(options, tmp_path):
    fit, path = made_up_fit(**options), str(tmp_path / "所得 fit")
    stmix.save(fit, path)
    stmix.save(stmix.load(path), path)
    assert_same(stmix.load(path), fit, [2002, 2008])


@pytest.mark.parametrize("model", saved_formats.MODELS)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_every_format_version_give_their_stored_summaries(version, model):
    expected = pd.read_csv(saved_formats.FOLDER / f"version_{version}_{model}.csv", dtype={"area": str})
    found = saved_formats.summary(saved_formats.load_sample(model, version), version)
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize("kept", [0, 1e-4, 0.3, 0.9999])
def test_a_truncated_file(path, contents, kept):
    path.write_bytes(contents[: int(kept * len(contents))])
    with pytest.raises(stmix.InputError, match=r"fit\.nc is truncated or damaged"):
        stmix.load(path)


def test_one_changed_bit_in_the_draws_is_noticed(path, contents):
    damaged = bytearray(contents)
    damaged[contents.index(made_up_fit().posterior["sigma"].values[0, 0, 0].tobytes())] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(stmix.InputError, match="damaged"):
        stmix.load(path)


def test_a_missing_group(path):
    with h5py.File(path, "a") as root:
        del root["design"]
    with pytest.raises(stmix.InputError, match=r"damaged.*design"):
        stmix.load(path)


def test_an_extended_fit_of_format_1_is_called_so():
    assert "extended (format 1) model" in repr(saved_formats.load_sample("extended", 1))


def test_a_newer_format(path):
    with h5py.File(path, "a") as root:
        root.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(stmix.InputError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade"):
        stmix.load(path)


def test_files_that_are_not_fits(path):
    xr.Dataset({"x": ("row", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(stmix.InputError, match="not a saved fit"):
        stmix.load(path)
    path.write_bytes(pickle.dumps({"posterior": [1.0]}))
    with pytest.raises(stmix.InputError, match="not a saved fit"):
        stmix.load(path)
    with pytest.raises(stmix.InputError, match="no file"):
        stmix.load(path.with_name("absent.nc"))


def test_a_stored_formula_is_never_evaluated(path, tmp_path):
    marker = tmp_path / "evaluated"
    formula = f"I(x + open({str(marker)!r}, 'w').write(''))"
    with h5py.File(path, "a") as root:
        root["design"].attrs["formula"] = formula
    loaded = stmix.load(path)
    assert loaded.design.formula == formula
    pd.testing.assert_frame_equal(*(stmix.summarize(fit, periods=2008) for fit in (loaded, made_up_fit())))
    assert not marker.exists()


def test_a_file_that_draws_on_another_is_refused(path, contents):
    path.with_name("other.nc").write_bytes(contents)
    with h5py.File(path, "a") as root:
        del root["posterior"]
        root["posterior"] = h5py.ExternalLink("other.nc", "posterior")
    with pytest.raises(stmix.InputError, match="points outside itself"):
        stmix.load(path)


@pytest.mark.parametrize("failure", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file_whole(path, contents, monkeypatch, failure):
    write = xr.Dataset.to_netcdf

    def fail_midway(dataset, *arguments, group=None, **options):
        if group == "design":
            raise failure
        write(dataset, *arguments, group=group, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail_midway)
    with pytest.raises(type(failure)):
        stmix.save(dataclasses.replace(made_up_fit(), priors=stmix.Priors(c_mu=1)), path)
    assert path.read_bytes() == contents
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("formula", ["x + lag(x)", "I(x.shift(1))"])
def test_an_old_fit_whose_lag_took_the_row_above_loads_with_a_warning(formula, tmp_path):
    fit, path = made_up_fit(), tmp_path / "fit.nc"
    stmix.save(dataclasses.replace(fit, design=dataclasses.replace(fit.design, formula=formula)), path)
    stmix.load(path)
    with h5py.File(path, "r+") as root:
        root.attrs["format_version"] = 1
    with pytest.warns(stmix.StmixWarning, match="other areas' values.*fit again"):
        assert_same(stmix.load(path), fit)
