"""Terms that a model adds to the formula's: their means over the rounds and over the neighbors.

Income differs between areas far more, for a given covariate, than it follows that covariate over time, and
one coefficient for both predicts unobserved areas poorly (Mundlak 1978). The neighbors' covariates add to an
area's own, since that is measured with error and people commute.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ...data.income_data import IncomeData
from ..options import Model
from ..spatial import model_adjacency
from .design import Design, Values, observed_rows


def model_design(data: IncomeData, design: Design, model: Model) -> Design:
    """The design with the terms that the model adds. One that has them already comes back as it is."""
    if model.area_means:
        means = np.mean([design.at(period) for period in data.rounds], axis=0)
        design = _with_terms(data, design, "area_mean", np.broadcast_to(means, design.values.shape))
    if model.neighbor_means:
        design = _with_terms(data, design, "neighbor_mean", _neighbor_means(data, model, design.values))
    return with_common_terms(design) if model.damped_growth and len(design.terms) > 1 else design


def with_common_terms(design: Design) -> Design:
    """With the means of the periods that have none yet.

    A term that is the same in all areas, such as a time trend, has its coefficient from the rounds and needs
    no damping. It is left at zero, as are the terms that do not move in time.
    """
    spread = np.nan_to_num(np.ptp(design.values, axis=1)).any(axis=0)
    moving = spread & ["area_mean(" not in term for term in design.terms]
    means = design.values.mean(axis=1) * moving
    known = means if design.common is None else design.common
    return replace(design, common=np.where(np.isfinite(known).all(axis=1, keepdims=True), known, means))


def with_derived_terms(
    data: IncomeData,
    model: Model,
    terms: tuple[str, ...],
    values: Values,
    area_means: Float[np.ndarray, "area term"],
    lasting: Float[np.ndarray, "area own_term"] | None = None,
) -> Values:
    """New `values` of the formula's terms, widened to all `terms` of a fitted design.

    The `area_mean` terms are those of `area_means`, plus any `lasting` change in the terms they average.
    """
    for prefix in ("area_mean(", "neighbor_mean("):
        added = [at for at in range(values.shape[2], len(terms)) if terms[at].startswith(prefix)]
        of = [terms.index(terms[at][len(prefix) : -1]) for at in added]
        sources = values[..., of]
        if prefix == "neighbor_mean(":
            columns = _neighbor_means(data, model, sources)
        else:
            means = area_means[:, added] + (0 if lasting is None else lasting[:, of])
            columns = np.broadcast_to(means, sources.shape)
        values = np.concatenate([values, columns], axis=2)
    return values


def _neighbor_means(data: IncomeData, model: Model, values: Values) -> Values:
    """Over the neighbors that have a value. An area with none stands in for them itself."""
    links, means = model_adjacency(data.adjacency, replace(model, spatial="sar")), values.copy()
    for mean, own in zip(means, values, strict=True):
        known = np.isfinite(own)
        total = links @ known.astype(float)
        np.divide(links @ np.where(known, own, 0), total, out=mean, where=total > 0)
    return means


def _with_terms(data: IncomeData, design: Design, prefix: str, candidates: Values) -> Design:
    """Leaves out splines, and any candidate that the other terms span, such as a term's own copy."""
    if any(term.startswith(f"{prefix}(") for term in design.terms):
        return design
    plain, added = np.flatnonzero(design.spline < 0), []
    rows = observed_rows(data, design)[:, plain]
    columns = observed_rows(data, replace(design, values=candidates))
    for term in plain[1:]:
        widened = np.column_stack([rows, columns[:, term]])
        scaled = widened / np.abs(widened).max(axis=0).clip(1e-300)
        if np.linalg.matrix_rank(scaled, rtol=1e-7) > rows.shape[1]:
            rows = widened
            added.append(term)
    return replace(
        design,
        terms=(*design.terms, *(f"{prefix}({design.terms[term]})" for term in added)),
        spline=np.append(design.spline, np.full(len(added), -1)),
        values=np.concatenate([design.values, candidates[..., added]], axis=2),
    )
