"""One sweep of the paper's Gibbs sampler. All that is latent is drawn afresh, so none of it is carried."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ...errors import InputError, Option
from ...model.layout import Parameters
from ...model.options import Model
from ...model.prior import coefficient_sds, correlations, hyper_of_scales, scales
from ...model.problem import Problem
from ...model.spatial import neighbor_mean
from ..base import State
from .components import draw_beta, draw_households
from .generator import random_polya_gamma
from .host import host_polya_gamma, require_package
from .hyperparameters import draw_logit_rho, draw_scales, proposal_shape
from .variates import open_uniform, random_gamma, to_normal
from .weights import EffectPriors, Effects, Generator, draw_effects, logits_of

if TYPE_CHECKING:
    from ...data.income_data import IncomeData

# These options change only the design matrix or the graph, or act after sampling.
_HARMLESS = ("area_means", "neighbor_means", "wide_neighbors", "tail_pooling", "tail_uncertainty")


@dataclass(frozen=True)
class PolyaGamma:
    """The kernel. It needs float64 and whole numbers in `problem.counts`, and has nothing to tune."""

    generator: str = "jax"
    exact_incomes: bool = False

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: Any, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        """`acceptance_rate` is the share of the sweep's Metropolis steps that moved."""
        generator = host_polya_gamma if self.generator == "polyagamma" else random_polya_gamma
        parameters, accepted = _sweep(key, problem, state.parameters, generator, self.exact_incomes)
        return state._replace(parameters=parameters), {"acceptance_rate": accepted.mean(dtype=float)}


def check_supported(data: "IncomeData", model: Model, generator: str) -> None:
    """Refuse what the sweep has no steps for."""
    extras = [
        f"{name}=True" for name, value in asdict(model).items() if value is True and name not in _HARMLESS
    ]
    extras += ["known_means"] * (data.known_means is not None)
    if extras:
        raise InputError(
            f"The Pólya-gamma sampler cannot fit a model with {', '.join(extras)}. Use ",
            Option("sampler", "collapsed"),
            ".",
        )
    if generator == "polyagamma":
        require_package()


def _sweep(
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
        neighbors = neighbor_mean(problem.graph, u)
        logit_rho, moved = jax.vmap(draw_logit_rho, (0, None, 0, 0, 0, 0))(
            for_rho.reshape(-1, 3), problem.graph, layout.hyper.get(hyper, "rho"), u, neighbors, tau
        )
        hyper = hyper.at[layout.hyper.slices["rho"]].set(logit_rho)
        white = u - correlations(problem, hyper)[:, None] * neighbors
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
