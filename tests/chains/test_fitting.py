import pickle
from dataclasses import FrozenInstanceError

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stmix_jax as stmix
from stmix_jax.chains import driver, job
from stmix_jax.chains.progress import Progress
from tests.chains import tiny
from tests.samplers.compiling import compilations


def tables():
    data = tiny.data()
    first, second = data.adjacency.nonzero()
    neighbors = pd.DataFrame({"area": data.areas[first], "neighbor": data.areas[second]})
    return {"counts": data.counts, "neighbors": neighbors, "covariates": data.covariates}


def test_a_seed_reproduces_a_fit_whatever_the_order_of_the_rows():
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables().items()}
    tiny.assert_same_draws(tiny.fit(stmix.IncomeData(**shuffled), search_anew=True), tiny.shared_fit())


def test_other_seeds_and_other_chains_give_other_draws():
    draws = np.concatenate([tiny.shared_fit(**seed).posterior["sigma"] for seed in ({}, {"seed": 2**63 - 1})])
    assert len(np.unique(draws[:, -1, 0])) == 4


def test_dollars_against_thousands_changes_only_the_unit():
    given = tables()
    given["counts"][["lower", "upper"]] *= 1000
    given["covariates"]["x1"] *= 1000
    thousands = tiny.converged_fit()
    dollars = tiny.fit(stmix.IncomeData(**given), warmup=None, draws=None)
    beta = dollars.posterior["beta"].copy(
        data=dollars.posterior["beta"].values * [1, 1000, 1] - [np.log(1000), 0, 0]
    )
    tiny.assert_same_posterior(dollars.posterior.assign(beta=beta), thousands.posterior)
    found, expected = (stmix.summarize(each, periods=[6, 26]) for each in (dollars, thousands))
    unit = np.where(found["measure"] == "gini", 1, 1000)
    # With 400 effective draws each, a quarter of a posterior sd is 3.5 standard errors.
    assert (np.abs(found["estimate"] / unit - expected["estimate"]) < expected["sd"] / 4).all()
    # Exactly so where no chance is involved: the sampler is given the same numbers.
    problems = [
        job.prepare(f.data, f.design, f.model, f.priors, f.settings).parts[0][0] for f in (dollars, thousands)
    ]
    jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-12), *problems)


def test_other_data_of_the_same_shape_trace_and_compile_nothing():
    tiny.shared_fit()
    given = tables()
    given["counts"]["count"] += 3
    with compilations() as events:
        tiny.fit(stmix.IncomeData(**given), chains=3, draws=7, thin=2, priors=stmix.Priors(a_tau=2), seed=5)
    assert events == []


def test_a_default_fit_stops_when_arviz_agrees_that_it_has_converged():
    fit = tiny.converged_fit()
    assert fit.converged
    assert fit.posterior.sizes["draw"] < 5000
    assert float(az.rhat(fit.posterior).to_dataarray().max()) <= 1.01
    assert float(az.ess(fit.posterior).to_dataarray().min()) >= 400
    assert float(az.rhat(fit.effects)["u"].max()) <= 1.05
    row = fit.diagnostics.set_index("parameter").loc["beta[2, x1]"]
    draws = fit.posterior["beta"].sel(component=2, term="x1").values
    assert row.tolist() == pytest.approx([draws.mean(), draws.std(), az.ess(draws), az.rhat(draws)], rel=1e-3)
    tiny.assert_same_draws(tiny.extend(fit), fit)


@pytest.mark.slow
def test_mixed_precision_gives_the_float64_posterior():
    mixed, double = tiny.converged_fit(), tiny.fit(warmup=None, draws=None, precision="float64", seed=1)
    tiny.assert_same_posterior(mixed.posterior, double.posterior)
    tiny.assert_same_posterior(mixed.effects, double.effects)


@pytest.mark.parametrize(("draws", "words"), [(25, r"has R-hat \d"), (1, "too few distinct draws")])
def test_too_short_a_run_warns_at_the_callers_line(draws, words):
    with pytest.warns(stmix.ConvergenceWarning, match=rf"NOT converged: .*{words}.*stmix\.extend") as caught:
        fit = stmix.fit(tiny.data(), "x1 + x2", **tiny.OPTIONS | {"draws": draws})
    assert not fit.converged
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("thin", "draws"), [(1, 600), (20, 30)])
def test_the_cap_on_sweeps(monkeypatch, thin, draws):
    monkeypatch.setattr("stmix_jax.samplers.collapsed.sampler.Collapsed.most_sweeps", 600)
    monkeypatch.setattr("stmix_jax.result.convergence.LEAST_ESS", 10**6)
    fit = tiny.fit(draws=None, thin=thin)
    assert (fit.posterior.sizes["draw"], fit.converged) == (draws, False)
    assert tiny.extend(fit).posterior.sizes["draw"] == 2 * draws


def test_the_cap_on_gradients(monkeypatch):
    monkeypatch.setattr(driver, "MOST_GRADIENTS", 15_000)
    monkeypatch.setattr("stmix_jax.result.convergence.LEAST_ESS", 10**6)
    assert 14_900 <= tiny.fit(draws=None).sample_stats["n_steps"][0].sum() < 15_500


def test_thinning_keeps_every_third_sweep():
    every_third = tiny.shared_fit().posterior.isel(draw=slice(2, None, 3)).assign_coords(draw=np.arange(8))
    xr.testing.assert_identical(tiny.fit(draws=8, thin=3).posterior, every_third)


def test_area_draws_keeps_an_even_subset_and_judges_all():
    whole, few = tiny.shared_fit(), tiny.shared_fit(area_draws=8)
    xr.testing.assert_identical(few.posterior, whole.posterior)
    xr.testing.assert_identical(few.effects, whole.effects.isel(draw=slice(None, None, 4)))
    expected = float(az.rhat(whole.effects.astype(float), method="identity")["u"].max())
    assert few.diagnostics["r_hat"].iloc[-1] == pytest.approx(expected)


def test_few_area_draws_do_not_keep_a_fit_from_converging():
    fit = tiny.fit(warmup=None, draws=None, area_draws=8)
    assert fit.converged
    xr.testing.assert_identical(fit.posterior, tiny.converged_fit().posterior)


def test_no_warm_up_and_one_chain():
    fit = tiny.fit(warmup=0, chains=1, draws=12, area_draws=8)
    assert (fit.posterior["sigma"].shape, fit.effects["u"].shape) == ((1, 12, 2), (1, 6, 1, 16))
    assert np.isfinite(stmix.summarize(fit)["estimate"]).all()


def test_the_repr_shows_the_model_the_parameters_and_the_verdict():
    fit = tiny.converged_fit()
    lines = repr(fit).splitlines()
    assert lines[0] == "Fit of 'x1 + x2': standard model, K = 2, 16 areas, rounds 1, 6, 11, 16, 21"
    assert lines[2].startswith("Converged: least ESS")
    row = next(line for line in lines if line.startswith("tau[2]"))
    assert float(row.split()[1]) == pytest.approx(float(fit.posterior["tau"].mean()), rel=1e-3)
    assert "<th>tau[2]</th>" in fit._repr_html_()
    assert "NOT converged" in repr(tiny.shared_fit())
    with pd.option_context("display.max_rows", 4):
        assert len(repr(fit).splitlines()) == 3 + 1 + 4 + 1 < len(lines)


def test_a_fit_cannot_be_changed_and_can_be_sent_to_another_process():
    fit = tiny.shared_fit()
    with pytest.raises(FrozenInstanceError):
        fit.model = None
    for array in (fit.posterior["beta"].values, fit.effects["u"].values, fit.sampler_state["part0.run.keys"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    tiny.assert_same_draws(pickle.loads(pickle.dumps(fit)), fit)


def test_progress_is_shown_only_on_request(capsys):
    tiny.fit()
    assert capsys.readouterr() == ("", "")
    tiny.fit(progress=True)
    shown = capsys.readouterr()
    assert all(words in shown.err for words in ("Finding a start", "Warming up", "Sampling", "/25"))
    assert not shown.out


def test_a_notebooks_bar_follows_the_total(monkeypatch):
    pytest.importorskip("ipywidgets")
    monkeypatch.setattr("tqdm.auto.tqdm", pytest.importorskip("tqdm.notebook").tqdm)
    progress = Progress(True)
    with progress:
        for done, total in [(10, 250), (260, 500)]:
            progress.stage("Sampling", done, total)
            progress._bar.refresh()
            widget = progress._bar.container.children[1]
            assert (widget.value, widget.max) == (done, total)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 0}, "components=0.*from 1 to 20"),
        ({"components": 21}, "components=21"),
        ({"chains": 2.5}, "chains=2.5"),
        ({"chains": True}, "chains=True"),
        ({"draws": 0}, "draws=0"),
        ({"warmup": -1}, "warmup=-1"),
        ({"thin": None}, "thin=None"),
        ({"area_draws": 2}, "area_draws=2"),
        ({"seed": -1}, "seed=-1"),
        ({"sampler": "nuts"}, "'collapsed', 'polya_gamma'"),
        ({"model": "full"}, "'standard', 'two_way'"),
        ({"precision": "float16"}, "'mixed', 'float64'"),
        ({"exact_incomes": True}, "need sampler='polya_gamma'"),
        ({"priors": {"a_tau": 1}}, "stmix.Priors"),
        ({"device": 0}, "device=0"),
        ({"checkpoint": True}, "checkpoint=True"),
    ],
)
def test_arguments_that_cannot_be_used(options, message):
    with pytest.raises(stmix.InputError, match=message):
        tiny.fit(**options)


def test_things_in_the_wrong_place():
    with pytest.raises(stmix.InputError, match="Wrap the counts"):
        stmix.fit(tiny.data().counts)
    with pytest.raises(stmix.InputError, match=r"stmix\.load"):
        stmix.extend("fit.nc")
    with pytest.raises(stmix.InputError, match="draws=-3"):
        stmix.extend(tiny.shared_fit(), -3)
    with pytest.raises(stmix.InputError, match="other areas"):
        stmix.fit(stmix.simulate(areas=9, observed=9).data, tiny.shared_fit().design)


def test_a_fit_too_large_for_memory_is_refused_before_it_starts(monkeypatch):
    fit = tiny.shared_fit()
    monkeypatch.setattr(job, "available_memory", lambda: 4 * 2**30)
    monkeypatch.setattr(driver.Driver, "run", lambda *_: pytest.fail("the fit started"))
    with pytest.raises(stmix.InputError, match=r"needs about \d+\.\d GB.*4\.0 GB are free.*area_draws"):
        tiny.fit(draws=10**8)
    with pytest.raises(stmix.InputError, match="raise thin"):
        stmix.extend(fit, 10**7)
    with pytest.raises(stmix.InputError, match="fewer chains, components or terms"):
        tiny.fit(stmix.simulate().data, components=20, chains=1024, draws=1)
