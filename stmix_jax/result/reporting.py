"""From the samplers' coordinates to the paper's parameters, on the user's scale and with labels."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.design import Design
from ..model.layout import Parameters
from ..model.numerics import softplus
from ..model.prior import scales
from ..model.problem import Problem, Scaling

Arrays = dict[str, np.ndarray]

_DIMENSIONS = {
    "beta": ("component", "term"),
    "sigma": ("component",),
    "eta": ("contrast", "period"),
    "u": ("contrast", "area"),
    "weight_beta": ("contrast", "slope"),
    "phi": ("spline",),
    "level_eta": ("period",),
    "level_u": ("area",),
    "trend_u": ("area",),
    "tail_u": ("area",),
    "area_round_sd": ("effect",),
    "area_round": ("effect", "cell"),
} | dict.fromkeys(("mu", "tau", "rho", "alpha", "eta_mean"), ("contrast",))
_AREA_EFFECTS = ("u", "level_u", "trend_u", "tail_u", "area_round")


def report(problem: Problem, scaling: Scaling, draws: Parameters) -> tuple[Arrays, Arrays]:
    """The shared parameters and the area effects of draws with axes (chain, draw, ...).

    Area effects sum to zero over the observed areas and period effects over the rounds; their means move
    into `mu`, or for the level into the intercepts. The areas' trends are left as they are.
    """
    layout, model = problem.layout, problem.layout.model
    coefficients, hyper, fields, noise = (np.asarray(each) for each in draws)
    sds = scales(problem, draws.hyper)

    def coefficient(name: str) -> np.ndarray:
        return layout.coefficients.get(coefficients, name)

    def period_effects(steps: np.ndarray, prefix: str, sd: np.ndarray) -> np.ndarray | float:
        if not layout.periods:
            return 0.0
        effects = steps.cumsum(axis=-1) if model.temporal == "random_walk" else steps
        mean = effects.mean(axis=-1)
        values[f"{prefix}eta"], values[f"{prefix}alpha"] = effects - mean[..., None], sd
        if model.temporal == "independent":
            values[f"{prefix}eta_mean"] = mean
        return mean

    def area_effects(rows: Any, prefix: str) -> np.ndarray:
        # Unlike a matrix product, this rounds a draw alike in chunks of any length.
        mean = np.ascontiguousarray(fields[:, :, rows][..., problem.observed]).mean(axis=-1)
        values[f"{prefix}u"] = fields[:, :, rows] - mean[..., None]
        spatial_prior(rows, prefix)
        return mean

    def spatial_prior(rows: Any, prefix: str) -> None:
        values[f"{prefix}tau"] = layout.hyper.get(sds, "tau")[..., rows]
        if model.spatial == "sar":
            logit = layout.hyper.get(hyper, "rho")[..., layout.rho_of_field[rows]]
            values[f"{prefix}rho"] = np.exp(-softplus(-logit))

    beta = coefficient("beta") / scaling.term_scale
    beta[..., 0] += scaling.income_center - beta @ scaling.term_center
    values = {"beta": beta, "sigma": np.exp(coefficient("log_sigma"))}
    if layout.contrasts:
        values["mu"] = mu = coefficient("base").copy()
        mu += area_effects(layout.fields.slices["u"], "")
        mu += period_effects(coefficient("steps"), "", layout.hyper.get(sds, "alpha"))
        if coefficient("weight_beta").size:
            values["weight_beta"] = coefficient("weight_beta") / scaling.term_scale[1:]
            mu -= values["weight_beta"] @ scaling.term_center[1:]
    if model.level:
        shift = area_effects(layout.fields.slices["level"].start, "level_")
        shift += period_effects(
            coefficient("level_steps"), "level_", layout.hyper.get(sds, "level_alpha").sum(-1)
        )
        beta[..., 0] += shift[..., None]
    if layout.trend:
        row = layout.fields.slices["trend"].start
        values["trend_u"] = fields[:, :, row]
        spatial_prior(row, "trend_")
    if layout.known_means:
        values["tail_mu"] = coefficient("tail")[..., 0] + area_effects(
            layout.fields.slices["tail"].start, "tail_"
        )
    if model.area_round:
        values["area_round_sd"] = layout.hyper.get(sds, "noise_sd")
        values["area_round"] = noise[..., : scaling.cells]
    if layout.splines:
        values["phi"] = layout.hyper.get(sds, "phi")
    effects = {name: values.pop(name).astype(np.float32) for name in _AREA_EFFECTS if name in values}
    return values, effects


def label(
    arrays: Arrays, draws: np.ndarray, chains: int, problem: Problem, scaling: Scaling, design: Design
) -> xr.Dataset:
    """Reported arrays as a dataset; `draws` numbers their second axis."""
    layout = problem.layout
    labels = {
        "component": np.arange(1, layout.components + 1),
        "contrast": np.arange(2, layout.components + 1),
        "term": np.array(design.terms, dtype=object),
        "slope": np.array(design.terms[1:], dtype=object),
        "period": scaling.rounds,
        "area": design.areas,
        "spline": np.arange(1, layout.splines + 1),
        "effect": np.array(
            ["level", *(f"weight {k}" for k in range(2, layout.components + 1))], dtype=object
        ),
        "cell": np.arange(scaling.cells),
    }
    variables = {
        name: (("chain", "draw", *_DIMENSIONS.get(name, ())), array) for name, array in arrays.items()
    }
    used = {dim for dims, _ in variables.values() for dim in dims}
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": draws}
    coords |= {dim: values for dim, values in labels.items() if dim in used}
    if "cell" in used:
        coords["cell_area"] = ("cell", problem.area[: scaling.cells])
        coords["cell_period"] = ("cell", scaling.rounds[problem.round[: scaling.cells]])
    return xr.Dataset(variables, coords)


def join_rounds(parts: list[xr.Dataset], rounds: np.ndarray) -> xr.Dataset:
    """Separate fits of the rounds as one dataset, with a period axis after chain and draw."""
    by_cell = [name for name, variable in parts[0].variables.items() if "cell" in variable.dims]
    plain = [part.drop_vars(by_cell) for part in parts]
    joined = xr.concat(plain, xr.Variable("period", rounds), data_vars="all", join="exact")
    if by_cell:
        cells = xr.concat([part["area_round"] for part in parts], "cell")
        joined["area_round"] = cells.assign_coords(cell=np.arange(cells.sizes["cell"]))
    return joined.transpose("chain", "draw", ...)
