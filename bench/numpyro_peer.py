"""NumPyro's NUTS on the standard model's density, tuned as an expert would, to compare speeds with.

It has a sparse SAR prior, `lax.erfc` with the long axis last, a dense mass matrix for the shared parameters
and one chain on each core. It starts at the library's mode, with parameters scaled by their spread there, so
that warm-up is short. The ridge between mu, eta and the mean of u is removed by a change of variables.
"""

import os

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS

import stmix_jax as stmix
from stmix_jax.model.design import build_design
from stmix_jax.model.prior import scales
from stmix_jax.model.problem import build_problem
from stmix_jax.model.spatial import build_graph, log_determinant, neighbor_mean
from stmix_jax.start.search import find_start

CHAINS = 2
PRIORS = stmix.Priors()
# The library turns these fusions off too: they are slow on short reductions.
XLA_FLAGS = "--xla_cpu_experimental_ynn_fusion_type= --xla_cpu_prefer_vector_width=512"


def log_density(problem, shared, u):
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


def run(data, formula, components, warmup, draws, seed):
    """Draws (chain, draw, ...) of beta, sigma, tau, rho and alpha. Call it before JAX is first used."""
    os.environ["XLA_FLAGS"] = f"{XLA_FLAGS} {os.environ.get('XLA_FLAGS', '')}"
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    design = build_design(data, formula)
    if components < 2 or (design.spline >= 0).any():
        raise ValueError("The peer covers two or more components and formulas without splines.")
    problem, scaling = build_problem(
        data, design, build_graph(data.adjacency), stmix.Model(), PRIORS, components
    )
    rng = np.random.default_rng(seed)
    (start, u_start), (spread, u_spread) = start_and_spread(problem, find_start(problem, rng))
    (center, unravel), (scale, _) = ravel_pytree(start), ravel_pytree(spread)

    def potential(white):
        return -log_density(
            problem, unravel(center + scale * white["shared"]), u_start + u_spread * white["u"]
        )

    kernel = NUTS(potential_fn=potential, dense_mass=[("shared",)], max_tree_depth=(7, 10))
    method = "parallel" if jax.local_device_count() >= CHAINS else "vectorized"
    sampler = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=CHAINS,
        chain_method=method,
        progress_bar=False,
    )
    # At the mode u is too smooth for its tau, so it starts with noise of its posterior's size.
    first = {"shared": 0.3 * rng.standard_normal((CHAINS, len(center)))}
    first["u"] = 0.8 * rng.standard_normal((CHAINS, *u_start.shape))
    sampler.run(jax.random.key(seed), init_params=first)
    white = sampler.get_samples(group_by_chain=True)["shared"]
    shared = jax.device_get(jax.vmap(jax.vmap(lambda each: unravel(center + scale * each)))(white))

    beta = shared["beta"] / scaling.term_scale
    beta[..., 0] += scaling.income_center - beta @ scaling.term_center
    exponentials = {name: np.exp(shared[f"log_{name}"]) for name in ("sigma", "tau", "alpha")}
    return {"beta": beta, "rho": 1 / (1 + np.exp(-shared["logit_rho"]))} | exponentials
