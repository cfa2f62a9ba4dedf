"""One sweep of the paper's Gibbs sampler. All that is latent is drawn afresh, so none of it is carried."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ...model.layout import Parameters
from ...model.prior import coefficient_sds, correlations, hyper_of_scales, scales
from ...model.problem import Problem
from ...model.spatial import decorrelate
from .components import draw_beta, draw_households
from .hyperparameters import draw_logit_rho, draw_scales, proposal_shape
from .variates import open_uniform, random_gamma, to_normal
from .weights import EffectPriors, Effects, Generator, draw_effects, logits_of


def gibbs_sweep(
    key: PRNGKeyArray, problem: Problem, parameters: Parameters, generator: Generator, exact: bool
) -> tuple[Parameters, Bool[Array, " step"]]:
    layout, blocks = problem.layout, problem.layout.coefficients
    household_key, effect_key, gamma_key, uniform_key = jax.random.split(key, 4)
    coefficients, hyper, u, _ = parameters
    beta, sigma = blocks.get(coefficients, "beta"), jnp.exp(blocks.get(coefficients, "log_sigma"))
    prior_sd, tau = coefficient_sds(problem, hyper), layout.hyper.get(scales(problem, hyper), "tau")
    shared = np.column_stack([blocks.indices("base"), blocks.indices("steps")])
    effects = Effects(coefficients[shared], u)
    sizes = np.array([beta.size, 3 * layout.contrasts, 2 * (layout.components + layout.hyper.size)])
    for_beta, for_rho, for_scales = jnp.split(open_uniform(uniform_key, (sizes.sum(),)), sizes.cumsum()[:-1])
    accepted = []

    households = draw_households(
        household_key, problem, beta, sigma, logits_of(problem, effects), exact=exact
    )
    beta, residual_squares = draw_beta(
        to_normal(for_beta).reshape(beta.shape),
        problem,
        households,
        beta,
        sigma,
        blocks.get(prior_sd, "beta"),
    )
    coefficients = coefficients.at[blocks.indices("beta")].set(beta)

    if layout.contrasts:
        priors = EffectPriors(prior_sd[shared], tau, correlations(problem, hyper))
        effects, moved = draw_effects(effect_key, problem, households.number, effects, priors, generator)
        coefficients, u = coefficients.at[shared].set(effects.shared), effects.u
        accepted.append(moved)

    white = u
    if layout.contrasts and layout.model.spatial == "sar":
        logit_rho, moved = jax.vmap(draw_logit_rho, (0, None, 0, 0, 0))(
            for_rho.reshape(-1, 3), problem.graph, layout.hyper.get(hyper, "rho"), u, tau
        )
        hyper = hyper.at[layout.hyper.slices["rho"]].set(logit_rho)
        white = decorrelate(problem.graph, correlations(problem, hyper), u)
        accepted.append(moved)

    parameters, moved = _draw_all_scales(
        gamma_key,
        for_scales.reshape(2, -1),
        problem,
        parameters._replace(coefficients=coefficients, hyper=hyper, fields=u),
        white,
        households.number.sum(axis=1),
        residual_squares,
    )
    return parameters, jnp.concatenate([*accepted, moved])


def _draw_all_scales(
    key: PRNGKeyArray,
    uniforms: Float[Array, "2 scale"],
    problem: Problem,
    parameters: Parameters,
    white: Float[Array, "contrast area"],
    households: Float[Array, " component"],
    residual_squares: Float[Array, " component"],
) -> tuple[Parameters, Bool[Array, " step"]]:
    """Given the rest, the scales are independent: they are drawn as one vector, the hyper entries first."""
    layout, (coefficients, hyper, _, _) = problem.layout, parameters
    size, tau, log_sigma = (
        layout.hyper.size,
        layout.hyper.slices["tau"],
        layout.coefficients.slices["log_sigma"],
    )
    count, squares = (
        jax.ops.segment_sum(each, problem.scale_index, size + 1)[:size]
        for each in (jnp.ones_like(coefficients), (coefficients / problem.coefficient_sd) ** 2)
    )
    count = jnp.concatenate([count.at[tau].set(white.shape[1]), households])
    squares = jnp.concatenate([squares.at[tau].set((white**2).sum(axis=1)), residual_squares])
    rate = jnp.concatenate([problem.hyper_rate, jnp.full(layout.components, problem.sigma_rate)])
    current = jnp.concatenate([scales(problem, hyper), jnp.exp(coefficients[log_sigma])])
    is_phi, is_rho = (np.isin(np.arange(len(rate)), layout.hyper.indices(name)) for name in ("phi", "rho"))

    gamma = random_gamma(key, jnp.where(is_phi, 1 + count / 2, proposal_shape(count)))
    new, accepted = draw_scales(gamma, uniforms, current, count, squares, rate)
    new = jnp.where(is_phi, jnp.sqrt((rate + squares / 2) / gamma), new)
    parameters = parameters._replace(
        coefficients=coefficients.at[log_sigma].set(jnp.log(new[size:])),
        hyper=jnp.where(is_rho[:size], hyper, hyper_of_scales(problem, new[:size])),
    )
    return parameters, accepted[np.flatnonzero(~is_phi & ~is_rho)]
