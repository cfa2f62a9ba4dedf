"""The posteriors that the peers sample, prepared as an expert would.

They have a sparse SAR prior and the long axis last. They start at the library's mode, with parameters
scaled by their spread there, so that warm-up is short. A change of variables removes the ridge between each
intercept and the mean of its area effects. The standard model's density is written anew; the extended one is
the library's, with its analytic gradient and the area-by-round effects non-centered.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import stmix_jax as stmix
from stmix_jax.chains.estimates import monitored
from stmix_jax.chains.job import prepare
from stmix_jax.distribution.mixture import Mixture
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import log_likelihood, predictors, score
from stmix_jax.model.options import PRESETS
from stmix_jax.model.prior import log_prior, scales
from stmix_jax.model.spatial import log_determinant, neighbor_mean
from stmix_jax.result.settings import Settings
from stmix_jax.start.search import find_start

CHAINS = 2
PRIORS = stmix.Priors()
EVERY_CELL = 20
# The library turns these fusions off too: they are slow on short reductions.
XLA_FLAGS = "--xla_cpu_experimental_ynn_fusion_type= --xla_cpu_prefer_vector_width=512"


class Target(NamedTuple):
    log_density: Callable
    """Of a dict with the flat arrays `shared` and `local`, which are about standard normal."""
    first: dict
    """Such a dict with a row for each chain."""
    scored: Callable
    """From draws of that dict, the draws whose ESS counts, by name."""


def standard_log_density(problem, shared, u):
    """`shared["level"]` is mu + eta + the observed areas' mean u, for each round."""
    beta, log_sigma, level = shared["beta"], shared["log_sigma"], shared["level"]
    tau, alpha, rho = (
        jnp.exp(shared["log_tau"]),
        jnp.exp(shared["log_alpha"]),
        jax.nn.sigmoid(shared["logit_rho"]),
    )
    mean_u = (u @ (problem.observed / problem.observed.sum()))[:, None]

    logits = jnp.pad(level[:, problem.round] + (u - mean_u)[:, problem.area], ((1, 0), (0, 0)))
    location = beta @ problem.basis[: beta.shape[1]]
    z = (problem.log_edges[None] - location[:, None]) * (jnp.exp(-log_sigma) / 2**0.5)[:, None, None]
    survival = (jax.nn.softmax(logits, axis=0)[:, None] * jax.lax.erfc(z)).sum(axis=0) / 2
    shares = -jnp.diff(jnp.pad(survival, ((1, 1), (0, 0)), constant_values=((1, 0), (0, 0))), axis=0)
    total = (problem.counts * jnp.log(jnp.maximum(shares, 1e-300))).sum()

    step_sd = alpha[:, None] * problem.layout.coefficients.get(problem.coefficient_sd, "steps")
    first_sd = jnp.sqrt(PRIORS.c_mu + PRIORS.c_eta + step_sd[:, :1] ** 2)
    normal = jax.scipy.stats.norm.logpdf
    total += (
        normal(level[:, :1] - mean_u, 0, first_sd).sum() + normal(jnp.diff(level), 0, step_sd[:, 1:]).sum()
    )
    white = u - rho[:, None] * neighbor_mean(problem.graph, u)
    total += log_determinant(problem.graph, shared["logit_rho"]).sum() + jnp.log(rho * (1 - rho)).sum()
    total -= ((white**2).sum(axis=1) / (2 * tau**2) + u.shape[1] * shared["log_tau"]).sum()
    for name, rate in {
        "log_sigma": PRIORS.a_sigma,
        "log_tau": PRIORS.a_tau,
        "log_alpha": PRIORS.a_alpha,
    }.items():
        total += (shared[name] - rate * jnp.exp(shared[name])).sum()
    return total - (beta**2).sum() / (2 * PRIORS.c_beta)


def start_and_spread(problem, laplace):
    """For the shared parameters and for u: the mode, and rough posterior standard deviations."""
    point, layout = laplace.point, problem.layout
    coefficient, hyper = layout.coefficients.get, layout.hyper.get
    sds = np.sqrt(np.diag(laplace.coefficient_covariance))
    hyper_sds = np.sqrt(np.diag(np.linalg.inv(laplace.hyper_precision())))
    baseline = coefficient(point.coefficients, "base") + point.fields[:, problem.observed].mean(axis=1)
    start = {name: coefficient(point.coefficients, name) for name in ("beta", "log_sigma")}
    start |= {f"log_{name}": np.log(hyper(scales(problem, point.hyper), name)) for name in ("tau", "alpha")}
    start["logit_rho"] = hyper(point.hyper, "rho")
    start["level"] = baseline[:, None] + coefficient(point.coefficients, "steps").cumsum(axis=1)
    spread = {name: coefficient(sds, name) for name in ("beta", "log_sigma")}
    spread |= {"log_tau": hyper(hyper_sds, "tau") / 2, "log_alpha": hyper(hyper_sds, "alpha") / 2}
    spread["logit_rho"] = hyper(hyper_sds, "rho")
    spread["level"] = np.full(start["level"].shape, 2 * spread["log_sigma"].max())
    households = np.bincount(problem.area, problem.counts.sum(axis=0), len(problem.observed))
    u_spread = (households[None] / 10 + np.exp(-2 * start["log_tau"])[:, None]) ** -0.5
    return (start, point.fields), (spread, u_spread)


def _standard(problem, scaling, laplace):
    (start, u_start), (spread, u_spread) = start_and_spread(problem, laplace)
    (center, unravel), (scale, _) = ravel_pytree(start), ravel_pytree(spread)

    def log_density(white):
        u = u_start + u_spread * white["local"].reshape(u_start.shape)
        return standard_log_density(problem, unravel(center + scale * white["shared"]), u)

    def scored(white):
        shared = jax.device_get(jax.vmap(jax.vmap(unravel))(center + scale * white["shared"]))
        beta = shared["beta"] / scaling.term_scale
        beta[..., 0] -= beta @ scaling.term_center
        # A bulk ESS goes by ranks, so the other transforms do not matter.
        return {"beta": beta, "rho": shared["logit_rho"]} | {
            name: shared[f"log_{name}"] for name in ("sigma", "tau", "alpha")
        }

    return log_density, len(center), u_start.size, scored


def _extended(problem, scaling, laplace):
    layout, mode, count = problem.layout, laplace.point, laplace.coefficient_count
    absorbing = np.zeros((count, layout.fields.size))
    absorbing[layout.coefficients.indices("base"), layout.fields.indices("u")] = 1
    absorbing[layout.coefficients.indices("beta")[:, :1], layout.fields.indices("level")] = 1
    variances = np.diag(laplace.coefficient_covariance), np.diag(np.linalg.inv(laplace.hyper_precision()))
    spread, field_spread = (
        np.sqrt(np.concatenate(variances)),
        np.einsum("nii->in", laplace.local.fields.block_root),
    )

    def cell_sd(hyper):
        return layout.hyper.get(scales(problem, hyper), "cell_sd")[:, None]

    def point(white):
        shared = np.concatenate(mode[:2]) + spread * white["shared"]
        fields, cells = jnp.split(white["local"], [mode.fields.size])
        moved, hyper = field_spread * fields.reshape(mode.fields.shape), shared[count:]
        cells = mode.cell_effects / cell_sd(mode.hyper) + cells.reshape(mode.cell_effects.shape)
        return Parameters(
            shared[:count] - absorbing @ moved.mean(axis=1),
            hyper,
            mode.fields + moved,
            cells * cell_sd(hyper),
        )

    likelihood = jax.custom_vjp(lambda values: log_likelihood(problem, values))
    likelihood.defvjp(
        lambda values: (log_likelihood(problem, values), score(problem, values)),
        lambda slope, weight: (weight * slope,),
    )

    def log_density(white):
        at = point(white)
        volume = len(problem.area) * jnp.log(cell_sd(at.hyper)).sum()
        return likelihood(predictors(problem, at)) + log_prior(problem, at) + volume

    chosen = np.flatnonzero(problem.round[: scaling.cells] == problem.round.max())[::EVERY_CELL]

    def mixture(white):
        values = predictors(problem, point(white))[:, chosen]
        location, log_sigma, logit = (
            layout.channel(values, name) for name in ("location", "log_sigma", "logit")
        )
        return jax.nn.softmax(logit, axis=0), location, jnp.exp(log_sigma)

    def scored(white):
        parts = jax.lax.map(mixture, jax.tree.map(np.concatenate, white))
        series = monitored(
            Mixture(*(np.moveaxis(each, 0, -1) for each in parts)), problem.log_edges[:, chosen[0]]
        )
        return {"estimates": series.reshape(*white["shared"].shape[:2], -1)}

    return log_density, len(spread), mode.fields.size + mode.cell_effects.size, scored


def target(data, formula, model, seed):
    """With three components. The formula may have no splines."""
    options, rng = PRESETS[model], np.random.default_rng(seed)
    design = model_design(data, build_design(data, formula), options)
    problem, scaling = prepare(data, design, options, PRIORS, Settings()).parts[0]
    laplace = find_start(problem, rng)
    build = {"standard": _standard, "extended": _extended}[model]
    log_density, shared, local, scored = build(problem, scaling, laplace)
    # At the mode the effects are too smooth for their scale, so they start with noise.
    first = {
        "shared": 0.3 * rng.standard_normal((CHAINS, shared)),
        "local": 0.8 * rng.standard_normal((CHAINS, local)),
    }
    return Target(log_density, first, scored)
