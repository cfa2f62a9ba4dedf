"""The steps for sigma, tau, alpha, the P-splines' phi and rho."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...model.spatial import Graph, rho_log_density

_GRID = 1024
_STRETCH = 3.0  # the grid is even in sigmoid(logit(rho) / 3), which crowds it toward rho = 0 and 1


def proposal_shape(count: Float[Array, " scale"]) -> Float[Array, " scale"]:
    return jnp.maximum(count - 1, 2) / 2


def draw_scales(
    gamma: Float[Array, " scale"],
    uniforms: Float[Array, "2 scale"],
    current: Float[Array, " scale"],
    count: Float[Array, " scale"],
    squares: Float[Array, " scale"],
    rate: Float[Array, " scale"],
) -> tuple[Float[Array, " scale"], Bool[Array, " scale"]]:
    """Independence Metropolis for the standard deviation of `count` normals, under an exponential prior.

    `gamma` has shape `proposal_shape(count)`. The paper's inverse gamma proposal does not exist for an empty
    component or a single round, so with fewer than three values the prior proposes.
    """
    enough = count >= 3
    proposal = jnp.where(enough, jnp.sqrt(squares / 2 / gamma), -jnp.log(uniforms[0]) / rate)

    def log_weight(scale: Array) -> Array:
        return jnp.where(enough, -rate * scale, -count * jnp.log(scale) - squares / (2 * scale**2))

    accepted = (proposal > 0) & (jnp.log(uniforms[1]) < log_weight(proposal) - log_weight(current))
    return jnp.where(accepted, proposal, current), accepted


def draw_logit_rho(
    uniforms: Float[Array, " 3"],
    graph: Graph,
    current: Float[Array, ""],
    u: Float[Array, " area"],
    tau: Float[Array, ""],
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """Griddy Gibbs, spread over the chosen cell and corrected by Metropolis, so that rho stays continuous."""

    def logit_at(position: Array) -> Array:
        return _STRETCH * (jnp.log(position) - jnp.log(_GRID - position))

    def log_density(logit: Array) -> Array:
        jacobian = 2 * jnp.logaddexp(logit / _STRETCH, 0) - logit / _STRETCH
        return rho_log_density(graph, u[None] / tau, logit) + jacobian

    on_grid = log_density(logit_at(jnp.arange(_GRID) + 0.5))
    # The floor lets a chain leave a point that has become very unlikely.
    mass = jnp.maximum(jnp.exp(on_grid - on_grid.max()), 1e-9)
    cumulative = jnp.cumsum(mass)
    cell = (cumulative < uniforms[0] * cumulative[-1]).sum()
    current_cell = jnp.minimum(jax.nn.sigmoid(current / _STRETCH) * _GRID, _GRID - 1).astype(cell.dtype)
    both = jnp.stack([current, logit_at(cell + uniforms[1])])
    log_weight = log_density(both) - jnp.log(mass[jnp.stack([current_cell, cell])])
    accepted = jnp.log(uniforms[2]) < log_weight[1] - log_weight[0]
    return jnp.where(accepted, both[1], current), accepted
