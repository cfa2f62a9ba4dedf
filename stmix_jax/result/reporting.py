"""From the samplers' coordinates to the paper's parameters, on the user's scale and with labels."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from ..model.effects import Effect
from ..model.formula.design import Design
from ..model.layout import Layout, Parameters
from ..model.prior import scales
from ..model.problem import Problem, Scaling
from ..numerics import namespace, softplus

Arrays = dict[str, np.ndarray]
Values = Float[np.ndarray, "chain draw row item"]
Constants = Float[np.ndarray, "chain draw row"]


def _on_user_scale(
    effect: Effect, values: Values, problem: Problem, scaling: Scaling
) -> tuple[Values, Constants]:
    """A shared effect as it is reported, and the constant that was taken out of each row."""
    if effect.varies_by in ("term", "slope"):
        terms = problem.layout.basis_rows(effect)
        values = values / scaling.term_scale[terms]
        return values, -(values @ scaling.term_center[terms])
    if effect.varies_by == "period":
        values = values.cumsum(axis=-1) if problem.layout.model.temporal == "random_walk" else values
        mean = values.mean(axis=-1)
        return values - mean[..., None], mean
    return values.copy(), 0 * values[..., 0]


def _dimensions(effect: Effect) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those of the effect's rows, and those of its items."""
    rows = "effect" if effect.varies_by == "cell" else effect.enters.rows
    return (rows,) if rows else (), () if effect.varies_by in ("nothing", "size") else (effect.varies_by,)


def _add(arrays: Arrays, name: str, effect: Effect, array: Any) -> None:
    has_rows = _dimensions(effect)[0] or (effect.row_dimension and name == effect.reported)
    array = array if has_rows else array[:, :, 0]
    arrays[name] = namespace(array).concatenate([arrays[name], array], axis=2) if name in arrays else array


def local_effects(problem: Problem, draws: Parameters) -> tuple[Arrays, dict[str, Constants]]:
    """Those of draws with axes (chain, draw, ...) in NumPy or JAX, and the means that were taken out.

    Area effects sum to zero over the observed areas. Effects with a factor keep their mean, and take in
    their area's volatility. The cells that pad the problem are still there.
    """
    effects: Arrays = {}
    means = {}
    for effect in problem.layout.effects_by("area", "cell"):
        values = problem.layout.values(draws, effect)
        if effect.factor:
            values = values * problem.volatility[None, None, None]
        elif effect.varies_by == "area":
            observed = problem.observed[None, None, None]
            means[effect.reported] = (values * observed).sum(axis=-1) / observed.sum()
            values = values - means[effect.reported][..., None]
        _add(effects, effect.reported, effect, values.astype(np.float32))
    return effects, means


def without_padding(effects: Arrays, layout: Layout, scaling: Scaling) -> Arrays:
    by_cell = {effect.reported for effect in layout.effects_by("cell")}
    return {name: each[..., : scaling.cells] if name in by_cell else each for name, each in effects.items()}


def shared_parameters(
    problem: Problem,
    scaling: Scaling,
    coefficients: Float[np.ndarray, "chain draw coefficient"],
    hyper: Float[np.ndarray, "chain draw hyper"],
    means: dict[str, Constants],
) -> Arrays:
    """Period effects sum to zero over the rounds.

    Their means, and the `means` of the area effects, move into the intercepts of the same channels.
    """
    layout, draws = problem.layout, Parameters(coefficients, hyper, None, None)
    sds, rhos = scales(problem, hyper), np.exp(-softplus(-hyper))
    constants = np.zeros((*sds.shape[:-1], layout.channels.size))
    constants[..., layout.channels.slices["location"]] = scaling.income_center
    constants[..., layout.channels.slices["concentration"]] = problem.log_concentration
    found = {}
    for effect in layout.effects:
        if effect.is_shared:
            found[effect] = _on_user_scale(effect, layout.values(draws, effect), problem, scaling)
        if (constant := found[effect][1] if effect.is_shared else means.get(effect.reported)) is not None:
            constants += constant @ layout.loading_of(effect)

    shared: Arrays = {}
    for effect in layout.effects:
        if effect.is_shared:
            values = found[effect][0]
            if effect.varies_by in ("term", "nothing"):
                values[..., 0] += constants @ layout.loading_of(effect).T
            values = np.exp(values) if effect.exponentiated else values
            _add(shared, effect.reported, effect, values if _dimensions(effect)[1] else values[..., 0])
        if effect.scale:
            _add(shared, effect.scale, effect, sds[..., layout.scale_indices(effect)])
        if effect.rho and layout.model.spatial == "sar":
            _add(shared, effect.rho, effect, rhos[..., layout.rho_indices(effect)])
        if effect.varies_by == "period" and layout.model.temporal == "independent":
            _add(shared, f"{effect.reported}_mean", effect, found[effect][1])
    if layout.splines:
        shared["phi"] = layout.hyper.get(sds, "phi")
    return shared


def _dimensions_by_variable(layout: Layout) -> dict[str | None, tuple[str, ...]]:
    found: dict[str | None, tuple[str, ...]] = {"phi": ("spline",)}
    found["class_factor"] = ("period", "income_class") if layout.periods else ("income_class",)
    for effect in layout.effects:
        rows, items = _dimensions(effect)
        found |= dict.fromkeys((effect.scale, effect.rho, f"{effect.reported}_mean"), rows)
        found[effect.reported] = (*([effect.row_dimension] if effect.row_dimension else rows), *items)
    return found


def row_labels(effect: Effect, components: int) -> list[str]:
    """Those of a cell effect's rows along the dimension `effect`."""
    if effect.enters.rows is None:
        return [effect.name]
    return [f"{effect.name} {k}" for k in range(1 + (effect.enters.rows == "contrast"), components + 1)]


def label(
    arrays: Arrays, draws: np.ndarray, chains: int, problem: Problem, scaling: Scaling, design: Design
) -> xr.Dataset:
    """Reported arrays as a dataset; `draws` numbers their second axis."""
    layout = problem.layout
    rows = [row for effect in layout.effects_by("cell") for row in row_labels(effect, layout.components)]
    labels = {
        "component": np.arange(1, layout.components + 1),
        "contrast": np.arange(2, layout.components + 1),
        "term": np.array(design.terms, dtype=object),
        "slope": np.array(design.terms[1:], dtype=object),
        "period": scaling.rounds,
        "area": design.areas,
        "income_class": np.arange(1, len(problem.counts) + 1),
        "spline": np.arange(1, layout.splines + 1),
        "effect": np.array(rows, dtype=object),
        "cell": np.arange(scaling.cells),
    }
    for effect in layout.effects:
        if effect.row_dimension:
            labels[effect.row_dimension] = np.arange(1, len(layout.loading_of(effect)) + 1)
    dimensions = _dimensions_by_variable(layout)
    variables = {name: (("chain", "draw", *dimensions.get(name, ())), each) for name, each in arrays.items()}
    used = {dim for dims, _ in variables.values() for dim in dims}
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": draws}
    coords |= {dim: values for dim, values in labels.items() if dim in used}
    if "cell" in used:
        coords["cell_area"] = ("cell", problem.area[: scaling.cells])
        coords["cell_period"] = ("cell", scaling.rounds[problem.round[: scaling.cells]])
        coords |= {"cell_span": ("cell", scaling.spans)} if layout.windows else {}
    return xr.Dataset(variables, coords)


def join_rounds(parts: list[xr.Dataset], rounds: np.ndarray) -> xr.Dataset:
    """Separate fits of the rounds as one dataset, with a period axis after chain and draw."""
    by_cell = [name for name, variable in parts[0].variables.items() if "cell" in variable.dims]
    plain = [part.drop_vars(by_cell) for part in parts]
    joined = xr.concat(plain, xr.Variable("period", rounds), data_vars="all", join="exact")
    for name in (name for name in by_cell if name in parts[0].data_vars):
        cells = xr.concat([part[name] for part in parts], "cell")
        joined[name] = cells.assign_coords(cell=np.arange(cells.sizes["cell"]))
    return joined.transpose("chain", "draw", ...)
