"""A small map, and the joint distribution of parameters and counts on it.

The prior and the likelihood are written here again, densely and with SciPy. Only the positions of the
parameters in the samplers' arrays are taken from the library. Every array has a leading axis of replicates.
"""

import warnings
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special, stats

import stmix_jax as stmix
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.problem import build_problem
from stmix_jax.model.spatial import model_graph
from tests.posterior.made_up import burr_class_mean, burr_rule

AREAS = list("abcdefgh")
LINKS = ["ab", "bc", "ac", "cd", "de", "fg"]  # two groups, and the island h
ROUNDS = np.array([2000.0, 2001.0, 2004.0, 2006.0])
SEEN = ["abcfh", "abdh", "acdfh", "bcdf"]  # e and g never
EDGES = [[0.5, 1, 2], [0.5, 1, 2], [0.6, 1.5], [0.4, 0.9, 2.5]]
# All different, so that a prior used in the wrong place shows.
PRIORS = stmix.Priors(
    c_beta=0.3, a_sigma=1.2, c_mu=0.5, a_tau=2.5, c_eta=0.3, a_alpha=2, b_spline=0.02, a_level=5, c_weight=0.2
)
CONCENTRATION = 10.0  # so that a few households show the departures


def neighbors():
    return pd.DataFrame(map(tuple, LINKS), columns=["area", "neighbor"])


def spatial_weights(wide=False, anchored=False):
    adjacency = np.zeros((len(AREAS), len(AREAS)))
    for first, second in (map(AREAS.index, link) for link in LINKS):
        adjacency[first, second] = adjacency[second, first] = 1
    if wide:
        second = (adjacency @ adjacency > 0) & (adjacency == 0) & ~np.eye(len(AREAS), dtype=bool)
        adjacency += second / 4
    reached = np.linalg.matrix_power(adjacency + np.eye(len(AREAS)), len(AREAS)) > 0
    return (
        (1 - anchored / reached.sum(axis=1, keepdims=True))
        * adjacency
        / np.maximum(adjacency.sum(axis=1, keepdims=True), 1)
    )


def covariates(periods):
    table = pd.MultiIndex.from_product([AREAS, periods], names=["area", "period"]).to_frame(index=False)
    return table.assign(x=np.random.default_rng(0).uniform(2, 6, len(table)))


def counts_table(counts_of):
    """`counts_of(area, period, edges)` gives the counts of one cell."""
    rows = []
    for period, seen, inner in zip(ROUNDS, SEEN, EDGES, strict=True):
        edges = np.array([0, *inner, np.inf])
        for area in seen:
            classes = zip(edges[:-1], edges[1:], counts_of(area, period, edges), strict=True)
            rows += [(area, period, *each) for each in classes]
    return pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"])


class World:
    known_means, rounds = None, ROUNDS

    def data(self):
        rng = np.random.default_rng(0)  # these counts serve only to give the areas sizes and volatilities
        table = counts_table(
            lambda area, period, edges: (1 + AREAS.index(area)) * rng.gamma(2, size=len(edges) - 1)
        )
        return stmix.IncomeData(
            table, neighbors=neighbors(), covariates=covariates(ROUNDS), known_means=self.known_means
        )

    def __init__(self, model, formula="x", components=3):
        data = self.data()
        design = model_design(data, build_design(data, formula), model)
        only_round = 0 if model.temporal == "separate" else None
        self.problem, scaling = build_problem(
            data,
            design,
            model_graph(data.adjacency, model),
            model,
            PRIORS,
            components,
            only_round,
        )
        self.problem = replace(self.problem, log_concentration=np.log(CONCENTRATION))
        self.model, self.layout, self.is_spline = model, self.problem.layout, design.spline >= 0
        self.area, self.round = data.cells.area[: scaling.cells], data.cells.round[: scaling.cells]
        back, self.span = self.round - np.arange(len(self.rounds))[:, None], data.spans[: scaling.cells]
        self.averaging, self.volatility = (
            ((back >= 0) & (back < self.span)) / self.span,
            self.problem.volatility,
        )
        by_round = np.array([design.at(period)[self.area, 1:] for period in self.rounds])
        rows = np.einsum("rc,rct->ct", self.averaging, by_round)
        sizes = pd.Series(np.log(data.cells.households)).groupby(data.cells.area).mean()
        self.size = (sizes - sizes.mean())[self.area].to_numpy()
        slopes = (rows - rows.mean(axis=0)) / np.where(self.is_spline[1:], 1, rows.std(axis=0))
        self.terms = np.column_stack([np.ones(len(rows)), slopes]).T
        with np.errstate(divide="ignore"):
            self.edges = np.log(data.cells.edges[: scaling.cells]) - scaling.income_center

    def _scales(self, hyper):
        """The samplers hold each hyperparameter as the logit of its prior CDF."""
        level = {name: special.expit(self.layout.hyper.get(hyper, name)) for name in self.layout.hyper.shapes}
        by_contrast = [PRIORS.a_tau] * self.layout.contrasts
        levels = self.model.level + self.model.area_trend + self.model.area_swings
        while 0 < level["rho"].shape[1] < level["tau"].shape[1]:
            level["rho"] = np.column_stack([level["rho"], level["rho"][:, -1]])
        rates = {
            "tau": by_contrast + [PRIORS.a_level] * levels + [PRIORS.a_tau] * self.layout.fitted_tail,
            "cell_sd": [PRIORS.a_level, *by_contrast] * self.model.area_round,
            "alpha": PRIORS.a_alpha,
            "level_alpha": PRIORS.a_level,
        }
        values = {name: stats.expon.ppf(level[name]) / np.array(rate) for name, rate in rates.items()}
        for name, first in {"tau": len(by_contrast) + self.model.level, "cell_sd": 0}.items():
            values[name][:, first:] = stats.fisk.ppf(level[name][:, first:], 3) / (
                2 * np.array(rates[name][first:])
            )
        return values | {
            "rho": level["rho"] if self.model.spatial == "sar" else np.zeros_like(level["tau"]),
            "phi": np.sqrt(stats.invgamma.ppf(level["phi"], 1, scale=PRIORS.b_spline)),
        }

    def _prior_roots(self, hyper):
        """Standard deviations of the coefficients and of the noise, and matrices that whiten the fields."""
        scale, blocks = self._scales(hyper), self.layout.coefficients
        walk = self.model.temporal == "random_walk"
        sd = np.ones((len(hyper), blocks.size))
        sd[:, blocks.slices["beta"]] = np.sqrt(PRIORS.c_beta)
        if self.is_spline.any():
            sd[:, blocks.indices("beta")[:, self.is_spline].ravel()] = scale["phi"]
        sd[:, blocks.slices["base"]] = np.sqrt(PRIORS.c_mu + walk * PRIORS.c_eta)
        sd[:, blocks.slices["weight_beta"]] = np.sqrt(PRIORS.c_weight)
        sd[:, blocks.slices["tail"]] = np.sqrt(PRIORS.c_tail)
        sd[:, blocks.slices["concentration"]] = 1.5
        sd[:, blocks.slices["concentration_slope"]] = 0.5
        gaps = np.diff(self.rounds)
        lengths = np.sqrt([1, *gaps / np.median(gaps)]) if walk else np.ones(len(self.rounds))
        # All swings have the last tau and rho.
        of_field = np.minimum(np.arange(self.layout.fields.size), scale["tau"].shape[1] - 1)
        scale |= {name: scale[name][:, of_field] for name in ("tau", "rho")}
        if self.layout.periods:
            sd[:, blocks.indices("steps")] = scale["alpha"][..., None] * lengths
            if self.model.level:
                sd[:, blocks.slices["level_steps"]] = scale["level_alpha"] * lengths
        whiten = np.eye(len(AREAS)) - scale["rho"][..., None, None] * spatial_weights(
            self.model.wide_neighbors, self.model.anchored_islands
        )
        return sd, scale["cell_sd"][..., None], whiten / scale["tau"][..., None, None]

    def draw_prior(self, rng, replicates):
        layout = self.layout
        hyper = rng.logistic(size=(replicates, layout.hyper.size))
        sd, cell_sd, whiten = self._prior_roots(hyper)
        coefficients = sd * rng.standard_normal(sd.shape)
        sigma = rng.exponential(1 / PRIORS.a_sigma, (replicates, layout.components))
        coefficients[:, layout.coefficients.slices["log_sigma"]] = np.log(sigma)
        fields = np.linalg.solve(whiten, rng.standard_normal((*whiten.shape[:-1], 1)))[..., 0]
        noise = cell_sd * rng.standard_normal((replicates, layout.cell_effects.size, len(self.problem.area)))
        return Parameters(coefficients, hyper, fields, noise)

    def normal_scores(self, point):
        """Functions of the parameters that are independent standard normals under the prior."""
        blocks = self.layout.coefficients
        sd, cell_sd, whiten = self._prior_roots(point.hyper)
        scores = {name: blocks.get(point.coefficients / sd, name) for name in blocks.shapes}
        scores["log_sigma"] = stats.norm.isf(
            np.exp(-PRIORS.a_sigma * np.exp(scores["log_sigma"])).clip(1e-99)
        )
        for name in self.layout.hyper.shapes:
            scores[name] = stats.norm.ppf(special.expit(self.layout.hyper.get(point.hyper, name)))
        scores["fields"] = (whiten @ point.fields[..., None])[..., 0]
        scores["noise"] = (point.cell_effects / cell_sd)[..., : len(self.area) : 6]
        return {name: value.reshape(len(value), -1) for name, value in scores.items() if value.size}

    def shapes(self):
        """The trend, and what is left of each further power of time beside the lower ones."""
        time = 2 * (self.rounds - self.rounds[0]) / np.ptp(self.rounds) - 1
        found = [time] * self.model.area_trend
        for degree in range(2, min(len(time), 5)) if self.model.area_swings else ():
            rest = time**degree - np.polyval(np.polyfit(time, time**degree, degree - 1), time)
            found.append(rest / rest.std() / degree)
        return found

    def mixtures(self, point):
        """Weights, locations and sigmas, with axes (replicate, component, cell)."""
        model, contrasts = self.model, self.layout.contrasts

        def coefficient(name):
            return self.layout.coefficients.get(point.coefficients, name)

        def in_cells(steps):
            if model.temporal == "separate":
                return np.zeros((*steps.shape[:-1], 1))
            return (steps.cumsum(axis=-1) if model.temporal == "random_walk" else steps) @ self.averaging

        location = coefficient("beta") @ self.terms
        odds = coefficient("base")[..., None] + in_cells(coefficient("steps"))
        odds = odds + point.fields[:, :contrasts, self.area]
        if model.weight_covariates:
            odds += coefficient("weight_beta") @ self.terms[1:]
        if model.level:
            location += (point.fields[:, contrasts, self.area] + in_cells(coefficient("level_steps")))[
                :, None
            ]
        first = contrasts + model.level
        for row, shape in enumerate(self.shapes(), first):
            location += (self.volatility * point.fields[:, [row]])[..., self.area] * (shape @ self.averaging)
        if model.area_round:
            own = point.cell_effects[..., : len(self.area)] / np.sqrt(self.span)
            location, odds = location + own[:, :1], odds + own[:, 1:]
        weight = special.softmax(np.pad(odds, ((0, 0), (1, 0), (0, 0))), axis=1)
        return weight, location, np.exp(coefficient("log_sigma"))[..., None]

    def class_probabilities(self, point):
        """With axes (replicate, cell, class)."""
        weight, location, sigma = self.mixtures(point)
        z = (self.edges - location[..., None]) / sigma[..., None]
        return np.diff((weight[..., None] * special.ndtr(z)).sum(axis=1), axis=-1).clip(0, 1)

    def draw_counts(self, rng, point, households):
        """Counts laid out as the samplers take them. Every fifth cell has four times the households."""
        shares = self.class_probabilities(point)
        if self.model.class_departures:
            # Gammas of tiny shapes underflow, so they are drawn as logs.
            shape = self.concentration(point) * shares
            logs = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape.clip(1e-300)
            shares = special.softmax(logs, axis=-1)
        totals = households * np.where(np.arange(len(self.area)) % 5 == 0, 4, 1)
        counts = np.zeros((len(shares), *self.problem.counts.shape))
        counts[..., : len(self.area)] = rng.multinomial(totals, shares / shares.sum(-1, keepdims=True)).mT
        return counts

    def log_likelihood(self, point, counts):
        shares = self.class_probabilities(point).clip(1e-300)
        counts = counts[..., : len(self.area)].mT
        if not self.model.class_departures:
            return (counts * np.log(shares)).sum(axis=(1, 2))
        kappa = self.concentration(point)
        whole = special.gammaln(kappa + counts.sum(axis=2, keepdims=True)) - special.gammaln(kappa)
        by_class = special.gammaln(kappa * shares + counts) - special.gammaln(kappa * shares)
        return by_class.sum(axis=(1, 2)) - whole.sum(axis=(1, 2))

    def concentration(self, point):
        usual, slope = (
            self.layout.coefficients.get(point.coefficients, name).sum(axis=1, keepdims=True)
            for name in ("concentration", "concentration_slope")
        )
        return CONCENTRATION * np.exp(usual + slope * self.size)[..., None]

    def observe(self, problem, counts):
        """The problem with one replicate of `draw_counts` as its data."""
        return replace(problem, counts=counts)


class WorldWithWindows(World):
    """Tables of one to three years. No table ends in 2000."""

    rounds = np.arange(2000.0, 2006)
    TABLES: ClassVar = {
        "a": ["2001", "2002", "2003", "2005"],
        "b": ["2000-2002", "2003-2005"],
        "c": ["2000-2002", "2004", "2005"],
        "d": ["2002-2004"],
        "f": ["2000-2002", "2003-2005"],
        "h": ["2001-2003", "2005"],
    }

    def data(self):
        rng, edges = np.random.default_rng(0), [0, *EDGES[0], np.inf]
        rows = [
            (area, period, lower, upper, (1 + AREAS.index(area)) * rng.gamma(2))
            for area, periods in self.TABLES.items()
            for period in periods
            for lower, upper in pairwise(edges)
        ]
        counts = pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"])
        with warnings.catch_warnings(action="ignore"):  # so few areas with gaps look like changed codes
            return stmix.IncomeData(
                counts, neighbors=neighbors(), covariates=covariates(self.rounds), single_years=True
            )


class WorldWithMeans(World):
    """Its data are pairs of counts and log known means. Groups are in the samplers' order, largest first."""

    known_means = pd.DataFrame(
        [
            *(("three", area, 2000, weight) for area, weight in {"a": 0.5, "c": 0.2, "h": 0.3}.items()),
            *(("two", area, 2006, weight) for area, weight in {"b": 0.6, "f": 0.4}.items()),
            ("one", "d", 2004, 1.0),
        ],
        columns=["group", "area", "period", "weight"],
    ).assign(mean=1.5, se=0.45)
    relative_se = 0.3

    def log_means(self, point):
        weight, location, sigma = self.mixtures(point)
        shift = self.layout.coefficients.get(point.coefficients, "tail") + point.fields[:, -1, self.area]
        log_weight = np.log(weight.clip(1e-300))
        lower, top = np.array([row[np.isfinite(row)][-2:] for row in self.edges]).T
        log_above = [
            special.logsumexp(log_weight + stats.norm.logsf(e, location, sigma), 1) for e in (lower, top)
        ]
        # Beyond this shift the index rounds to 1, and the class's mean simply grows with its exponential.
        moderate = np.clip(shift, -50, 20)
        rule = burr_rule(*np.exp(np.maximum(log_above, -200)), top - lower, moderate)
        log_class_mean = np.log(burr_class_mean(*rule)) + np.maximum(shift - moderate, 0)
        below = location + sigma**2 / 2 + stats.norm.logcdf(top, location + sigma**2, sigma)
        logs = np.logaddexp(special.logsumexp(log_weight + below, 1), log_above[1] + top + log_class_mean)
        cells = pd.DataFrame({"area": np.take(AREAS, self.area), "period": ROUNDS[self.round]}).reset_index()
        groups = self.known_means.merge(cells).groupby("group", sort=False)
        return np.column_stack(
            [special.logsumexp(logs[:, rows["index"]], 1, rows["weight"].to_numpy()) for _, rows in groups]
        )

    def draw_counts(self, rng, point, households):
        return super().draw_counts(rng, point, households), rng.normal(
            self.log_means(point), self.relative_se
        )

    def log_likelihood(self, point, data):
        misfit = ((data[1] - self.log_means(point)) / self.relative_se) ** 2
        return super().log_likelihood(point, data[0]) - misfit.sum(axis=1) / 2

    def observe(self, problem, data):
        return replace(problem, counts=data[0], others=(replace(problem.others[0], log_value=data[1]),))
