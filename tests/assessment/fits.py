"""Fits scattered around a simulation's truth, so that the checks are tested without a sampler."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special, stats

import stmix_jax as stmix
from tests.posterior.made_up import made_up_fit


@cache
def simulation():
    return stmix.simulate(areas=30, observed=20, seed=3)


def near_truth(data=None, *, shift=0.0, spread=0.003, draws=200):
    """`shift` moves every location away from the truth, and `spread` is the sd of every parameter."""
    truth, rng = simulation().parameters, np.random.default_rng(1)
    fit = made_up_fit(simulation().data if data is None else data, "x1 + x2", draws=draws)
    centers = {
        "beta": truth["beta"] + [shift, 0, 0],
        "sigma": truth["sigma"],
        "mu": truth["mu"],
        "eta": truth["eta"][:, fit.data.rounds.astype(int) - 1],
        "u": truth["u"],
    }

    def scatter(draws):
        return draws.assign(
            {
                name: draws[name].copy(data=center + spread * rng.standard_normal(draws[name].shape))
                for name, center in centers.items()
                if name in draws
            }
        )

    posterior = scatter(fit.posterior)
    return replace(
        fit, posterior=posterior.assign(sigma=abs(posterior["sigma"])), effects=scatter(fit.effects)
    )


def shares_by_hand(fit):
    """Class probabilities by draw, cell and class, straight from the record."""
    data, cells = fit.data, fit.data.cells
    draws = {
        name: np.concatenate(variable.values) for name, variable in {**fit.posterior, **fit.effects}.items()
    }
    covariates = data.covariates.set_index(["area", "period"])
    x = covariates.loc[list(zip(data.areas[cells.area], data.rounds[cells.round], strict=True))].to_numpy()
    logits = draws["mu"][..., None] + draws["eta"][..., cells.round] + draws["u"][..., cells.area]
    weight = special.softmax(np.pad(logits, ((0, 0), (1, 0), (0, 0))), axis=1)
    location = draws["beta"][..., :1] + draws["beta"][..., 1:] @ x.T
    below = stats.lognorm.cdf(cells.edges, draws["sigma"][..., None, None], scale=np.exp(location)[..., None])
    return np.diff((weight[..., None] * below).sum(1))
