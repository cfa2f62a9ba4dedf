"""Geweke's joint-distribution test and simulation-based calibration, on many independent replicates at once.

Both return errors in standard errors, by quantity. The replicates are independent, so those standard errors
need no estimate of autocorrelation.
"""

from dataclasses import replace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from stmix_jax.compilation import jit_for
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import log_likelihood, predictors
from stmix_jax.samplers.base import State
from stmix_jax.samplers.collapsed.sampler import Collapsed
from stmix_jax.samplers.collapsed.sweep import Tuning
from stmix_jax.samplers.coordinates.building import build_coordinates
from stmix_jax.samplers.polya_gamma import sweep as gibbs
from stmix_jax.start.laplace import Laplace

REPLICATES = 128
LIMIT = 4.2  # standard errors: a right sampler fails one of 150 comparisons in about 1 run in 100


class Chains:
    """One chain for each replicate, each with counts of its own."""

    def __init__(self, world, kernel):
        self.world, self.kernel, self.problem = world, kernel, world.problem
        self.residual_factor = 1.0
        """2 gives the supplement's proposal for sigma^2. As an argument, it needs no new compilation."""
        self.coordinates = self._coordinates() if isinstance(kernel, Collapsed) else None
        self._advance = jit_for("cpu", jax.vmap(self._one_chain, (0, 0, 0, None, None, None)))

    def _coordinates(self):
        """One coordinates for all replicates, so that it cannot depend on any replicate's truth."""
        draws = self.world.draw_prior(np.random.default_rng(0), 200)
        center = Parameters(*(np.median(each, axis=0) for each in draws))
        beta = self.world.layout.coefficients.get(center.coefficients, "beta")
        beta[:, 0] = np.linspace(-0.4, 0.4, len(beta))
        # A household in each class is about what the replicates have.
        return build_coordinates(Laplace(replace(self.problem, counts=np.sign(self.problem.counts)), center))

    def _one_chain(self, key, point, counts, problem, sweeps, residual_factor):
        problem, draw_beta = self.world.observe(problem, counts), gibbs.draw_beta

        def scaled_residuals(*arguments):
            beta, squares = draw_beta(*arguments)
            return beta, residual_factor * squares

        def step(index, state):
            # The replicates' posteriors differ widely in shape, so the step size runs through a range.
            tuning = Tuning(
                jax.tree.map(jnp.asarray, self.coordinates), 0.25 * 1.5 ** (index % 5), jnp.array(5.0)
            )
            return self.kernel.step(jax.random.fold_in(key, index), state, problem, tuning, index)[0]

        start = State(point, log_likelihood(problem, predictors(problem, point)) if self.coordinates else 0.0)
        with mock.patch.object(gibbs, "draw_beta", scaled_residuals):
            return jax.lax.fori_loop(0, sweeps, step, start).parameters

    def advance(self, rng, point, counts, sweeps):
        keys = rng.integers(2**32, size=(REPLICATES, 2), dtype=np.uint32)
        with jax.enable_x64(True):
            moved = self._advance(keys, point, counts, self.problem, sweeps, self.residual_factor)
            return Parameters(*map(np.asarray, moved))


def _named(errors):
    return {f"{name}[{i}]": float(error) for name, row in errors.items() for i, error in enumerate(row)}


def geweke(chains, seed, *, rounds, batches=1, households=5, sweeps=1):
    """Alternate counts given parameters with the sampler: the pair must keep its joint distribution.

    The parameters must stay on their prior. And the counts must be as likely, on average, after the sampler's
    move as before it, which a sampler that ignored them would not achieve.
    """
    rng, world, averages = np.random.default_rng(seed), chains.world, []
    for _ in range(batches):
        point, total = world.draw_prior(rng, REPLICATES), {}
        for _ in range(rounds):
            counts = world.draw_counts(rng, point, households)
            before = world.log_likelihood(point, counts)
            point = chains.advance(rng, point, counts, sweeps)
            values = {
                "log likelihood": np.log((1 - world.log_likelihood(point, counts)) / (1 - before))[:, None]
            }
            for name, score in world.normal_scores(point).items():
                level = stats.norm.cdf(score)
                values |= {
                    f"location of {name}": level - 1 / 2,
                    f"spread of {name}": abs(level - 1 / 2) - 1 / 4,
                }
            total = {name: total.get(name, 0) + value for name, value in values.items()}
        averages.append(total)
    pooled = {name: np.concatenate([batch[name] for batch in averages]) for name in averages[0]}
    return _named({name: value.mean(axis=0) / stats.sem(value) for name, value in pooled.items()})


def calibration(chains, seed, *, thin, batches=1, draws=5, households=2):
    """The rank of the truth among posterior draws must be uniform: neither tilted, nor U- or hump-shaped.

    Chains start at the truth, and the first draw is dropped. So a chain that mixes badly fails too.
    """
    rng, world, ranks = np.random.default_rng(seed), chains.world, []

    def quantities(point, counts):
        return world.normal_scores(point) | {"log likelihood": world.log_likelihood(point, counts)[:, None]}

    for _ in range(batches):
        point = world.draw_prior(rng, REPLICATES)
        counts = world.draw_counts(rng, point, households)
        truth = quantities(point, counts)
        point, rank = chains.advance(rng, point, counts, thin), dict.fromkeys(truth, 0)
        for _ in range(draws):
            point = chains.advance(rng, point, counts, thin)
            rank = {name: rank[name] + (x < truth[name]) for name, x in quantities(point, counts).items()}
        ranks.append(rank)
    levels = np.arange(draws + 1)
    errors = {}
    for shape, contrast in {"tilt": levels, "bend": (levels - draws / 2) ** 2}.items():
        for name in ranks[0]:
            scores = stats.zscore(contrast)[np.concatenate([batch[name] for batch in ranks])]
            errors[f"{shape} of {name}"] = scores.sum(axis=0) / np.sqrt(len(scores))
    return _named(errors)


def failures(errors):
    return {name: round(error, 1) for name, error in errors.items() if not abs(error) < LIMIT}
