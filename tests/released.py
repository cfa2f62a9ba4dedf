"""What a program can see of the package, as lists of names.

`released.json` holds those of the release, and never changes. It was written by running this file in a
checkout of commit 8898587: `python -m tests.released > released.json`.
"""

import contextlib
import dataclasses
import gzip
import inspect
import json
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import xarray as xr

import stmix_jax as stmix
from stmix_jax.cli import commands, main
from stmix_jax.cli.arguments import build_parser
from tests.posterior.made_up import made_up_fit

TESTS = Path(__file__).parent


def public_objects():
    """By dotted name, with the methods and properties of classes."""
    found = {}
    for name in stmix.__all__:
        item = getattr(stmix, name)
        if inspect.ismodule(item):
            found |= {f"{name}.{each}": getattr(item, each) for each in item.__all__}
        else:
            found[name] = item
    for name, item in list(found.items()):
        if inspect.isclass(item) and not issubclass(item, BaseException):
            found |= {f"{name}.{each}": getattr(item, each) for each in dir(item) if each[0] != "_"}
    return found


def signatures():
    """Each argument's name, kind and default."""
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(item).parameters.values()
        ]
        for name, item in public_objects().items()
        if inspect.isroutine(item) or (inspect.isclass(item) and not issubclass(item, BaseException))
    }


def command_line():
    parser = build_parser()
    subcommands = next(action.choices for action in parser._actions if action.dest == "command")
    return {
        f"{command} {flag}": {"choices": action.choices, "nargs": action.nargs, "required": action.required}
        for command, own in {"stmix": parser, **subcommands}.items()
        for action in own._actions
        if action.dest != "command"
        for flag in action.option_strings or [action.dest]
    }


def saved_fit(model, folder):
    path = folder / f"{model}.nc"
    path.write_bytes(gzip.decompress(next(TESTS.glob(f"*/saved/version_1_{model}.nc.gz")).read_bytes()))
    return stmix.load(path)


def _names(item):
    if isinstance(item, pd.DataFrame):
        return [*filter(None, item.index.names), *item.columns]
    if isinstance(item, xr.Dataset):
        return [f"{name}({', '.join(variable.dims)})" for name, variable in item.data_vars.items()]
    if isinstance(item, xr.DataArray):
        return [", ".join(item.dims)]
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item)]
    return [name for name in dir(item) if name[0] != "_" and not hasattr(tuple, name)]


def _variables(name, fit):
    return {f"{name} {group}": getattr(fit, group) for group in ("posterior", "effects", "sample_stats")}


def _results(folder):
    simulation = stmix.simulate(areas=16, observed=10, seed=0)
    fit, extended = saved_fit("standard", folder), saved_fit("extended", folder)
    data, first = fit.data, fit.data.rounds[0]
    longer = made_up_fit(data, simulation.formula, draws=50)
    regions = pd.DataFrame({"area": data.areas, "region": "all", "households": 100})
    means = pd.DataFrame({"area": data.areas[:1], "period": first, "mean": 5.0, "se": 1.0})
    margins = data.counts.assign(moe=5.0)
    results = {
        "simulate": simulation,
        **{f"simulate {name}": getattr(simulation, name) for name in ("truth", "counts", "locations")},
        "IncomeData": data,
        **{f"IncomeData {name}": getattr(data, name) for name in ("cells", "counts", "covariates")},
        "IncomeData known_means": stmix.IncomeData(data.counts, known_means=means).known_means,
        "Fit": fit,
        **{f"Fit {name}": getattr(fit, name) for name in ("design", "settings", "diagnostics")},
        **_variables("saved extended", extended),
        "read_counts": stmix.read_counts(margins),
        "read_neighbors": stmix.read_neighbors(pd.DataFrame({"area": ["a", "b"], "neighbor": ["b", "a"]})),
        "effective_sample_size": stmix.effective_sample_size(margins),
        "merge_areas": stmix.merge_areas(data.counts, {data.areas[0]: data.areas[1]}),
        "summarize": stmix.summarize(extended, periods=first),
        "summarize regions": stmix.summarize(fit, "mean", periods=first, regions=regions),
        "measure_draws": stmix.measure_draws(fit, periods=first),
        "exceedance": stmix.exceedance(fit, "mean", 5),
        "rank": stmix.rank(fit, "mean"),
        "change": stmix.change(fit, "mean", *data.rounds[:2]),
        **{f"curves {kind}": stmix.curves(fit, kind, periods=first) for kind in ("density", "cdf", "lorenz")},
        "predict_counts": stmix.predict_counts(fit, data.counts),
        "predictive_check": stmix.predictive_check(fit),
        "compare_with_crude": stmix.compare_with_crude(fit),
        "compare": stmix.compare([longer]),
        "baselines.crude": stmix.baselines.crude(data),
        "baselines.lognormal": stmix.baselines.lognormal(data, "mean"),
    }
    exported = stmix.to_arviz(extended, log_likelihood=True)
    for group in ("posterior", "observed_data", "log_likelihood"):
        results[f"to_arviz {group}"] = xr.Dataset(dict(exported[group].data_vars))
    # These tables have the same columns whatever the draws, so no sampler runs.
    with patch.object(commands.fitting, "fit", lambda *_, **__: longer):
        results["prior_sensitivity"] = stmix.prior_sensitivity(fit, "mean")
        results["choose_components"] = stmix.choose_components(data, simulation.formula, [2, 3])
        results["validate"] = stmix.validate(data, simulation.formula)
    assert main(["summarize", str(folder / "standard.nc"), "--out", str(folder / "out"), "--quiet"]) == 0
    results["estimates.csv"] = pd.read_csv(folder / "out" / "estimates.csv")
    results["estimates.xlsx"] = pd.read_excel(folder / "out" / "estimates.xlsx", sheet_name="estimates")
    return results


@contextlib.contextmanager
def _quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.StmixWarning)
        yield


def contents(folder):
    """The columns, variables or attributes of what the functions return."""
    with _quietly():
        return {name: _names(item) for name, item in _results(folder).items()}


def variables(fit):
    return {name: _names(group) for name, group in _variables("new", fit).items()}


def short_fit(model="standard", known_means=False, formula="x1 + x2", **options):
    simulation = stmix.simulate(areas=16, observed=10, seed=0)
    data, truth = simulation.data, simulation.truth
    if known_means:
        means = truth[(truth["measure"] == "mean") & truth["period"].isin(data.rounds)]
        means = means[["area", "period"]].assign(mean=means["value"], se=means["value"] / 10)
        data = stmix.IncomeData(data.counts, covariates=data.covariates, known_means=means)
    options |= {"components": 2, "chains": 2, "warmup": 40, "draws": 10, "progress": False}
    with _quietly():
        return stmix.fit(data, formula, model=model, **options)


VARIANTS = {
    "standard": {},
    "extended": {"model": "extended"},
    "two_way": {"model": "two_way"},
    "spatial_only": {"model": "spatial_only"},
    "polya_gamma": {"sampler": "polya_gamma"},
    "known means and a spline": {"known_means": True, "formula": "pspline(x1, df=5) + x2"},
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record = {
            "names": sorted(public_objects()),
            "signatures": signatures(),
            "command_line": command_line(),
            "contents": contents(Path(scratch)),
            "variables": {name: variables(short_fit(**options)) for name, options in VARIANTS.items()},
        }

    def lines(part):
        if isinstance(part, list):
            return json.dumps(part)
        rows = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        return f"{{\n{rows}\n}}"

    print("{\n" + ",\n".join(f'"{name}": {lines(part)}' for name, part in record.items()) + "\n}")
