"""A fit for ArviZ, whose container is `InferenceData` before version 1 and `xarray.DataTree` from then on."""

from typing import Any

import numpy as np
import xarray as xr

from .. import __version__
from ..data.income_data import IncomeData
from ..errors import ConvergenceWarning, warn
from ..result.fit import Fit, check_fit
from ..windows import period_of
from . import counts
from .tables import approximate_attribute


def to_arviz(fit: Fit, *, log_likelihood: bool = False) -> Any:
    """The draws in ArviZ's container, for `az.summary`, `az.plot_trace`, `az.loo` and the rest.

    Where the fit keeps fewer draws of the area effects than of the other parameters (`area_draws`), every
    group holds those draws only; `fit.posterior` has them all.

    Args:
        fit: The result of `fit` or `load`.
        log_likelihood: Add the log probability of each observed area-round, as `counts` along `cell`
            (labeled like `01001 2020`), which `az.loo` needs. It is multinomial, or with class departures
            Dirichlet-multinomial, and takes 8 bytes for each draw and cell.

    Returns:
        `arviz.InferenceData` with ArviZ 0.x and `xarray.DataTree` with 1.x. The groups are `posterior`
        (`beta`, `sigma`, `mu`, `u`, `eta`, `tau`, `rho`, `alpha` and the model's other effects),
        `sample_stats`, `observed_data`, and on request `log_likelihood`. The statistic `log_likelihood` of
        `fit.sample_stats` is named `total_log_likelihood` here. Each group of an approximate fit has the
        attribute `approximate`.

    Warns:
        ConvergenceWarning: If the estimates have converged but some parameters have not.
    """
    check_fit(fit)
    if log_likelihood:
        fit.design.check_as_fitted()
    if fit.converged and not fit.parameters_converged:
        warn("parameters-not-converged", ConvergenceWarning)
    return exported(fit, log_likelihood)


def exported(fit: Fit, log_likelihood: bool) -> Any:
    """`to_arviz` without its warning, for uses that do not look at the parameters."""
    import arviz

    kept, data = fit.effects["draw"].values, fit.data
    merged = xr.merge([fit.posterior.sel(draw=kept), fit.effects], join="exact", compat="equals")
    if "cell_area" in merged.coords:
        spans = merged.get("cell_span", xr.ones_like(merged["cell_area"])).values
        merged["cell"] = _cell_labels(data, merged["cell_area"].values, merged["cell_period"].values, spans)
    # ArviZ expects draws in every variable of the posterior, and one coordinate for each dimension.
    merged = merged.reset_coords()
    constants = [name for name, variable in merged.data_vars.items() if "draw" not in variable.dims]
    cell = {"cell": _cell_labels(data, data.cells.area, data.rounds[data.cells.round], data.spans)}
    stats = fit.sample_stats.sel(draw=kept)
    groups = {
        "posterior": merged.drop_vars(constants),
        # ArviZ would take a statistic of this name for the pointwise values, and give a wrong LOO.
        "sample_stats": stats.rename({name: f"total_{name}" for name in stats if name == "log_likelihood"}),
        "observed_data": xr.Dataset({"counts": (("cell", "class"), data.cells.counts)}, coords=cell),
    }
    if constants:
        groups["constant_data"] = merged[constants]
    if log_likelihood:
        chains = fit.posterior["chain"].values
        values = counts.log_likelihood(fit).T.reshape(len(chains), len(kept), -1)
        groups["log_likelihood"] = xr.Dataset(
            {"counts": (("chain", "draw", "cell"), values)}, coords={"chain": chains, "draw": kept} | cell
        )
    library = {"inference_library": "stmix_jax", "inference_library_version": __version__}
    groups = {
        name: group.assign_attrs(library | approximate_attribute(fit)) for name, group in groups.items()
    }
    if int(arviz.__version__.split(".")[0]) >= 1:
        return xr.DataTree.from_dict(groups)
    return arviz.InferenceData(**groups)  # type: ignore[arg-type]


def _cell_labels(data: IncomeData, areas: np.ndarray, periods: np.ndarray, spans: np.ndarray) -> list[str]:
    return [
        f"{area} {period_of(period, span) if span > 1 else format(period, '.10g')!s}"
        for area, period, span in zip(data.areas[areas], periods, spans, strict=True)
    ]
