"""The posterior density of `world`, written from the paper with loops, dense matrices and scipy.stats.

It reads the raw tables. From the package it takes only where each parameter is stored, the evaluated formula,
the constant that centers log income, and the areas' volatility.
"""

import numpy as np
from scipy import integrate, special, stats
from scipy.sparse import csgraph

from tests.model.world import AREAS, KNOWN_MEANS, LINKS, PRICES, PRIORS, ROUNDS, tables
from tests.posterior.made_up import burr_class_mean, burr_rule


def weight_matrix(wide=False, anchored=False):
    adjacency = np.zeros((len(AREAS), len(AREAS)))
    for first, second in LINKS:
        adjacency[AREAS.index(first), AREAS.index(second)] = 1
    adjacency += adjacency.T
    if wide:
        adjacency[csgraph.shortest_path(adjacency) == 2] = 0.25
    sums = 1 - anchored / np.isfinite(csgraph.shortest_path(adjacency)).sum(axis=1, keepdims=True)
    return sums * np.array([row / row.sum() if row.any() else row for row in adjacency])


def in_base_prices(amount, period):
    return np.asarray(amount, float) * PRICES[ROUNDS[-1]] / PRICES[period]


class Dense:
    def __init__(self, job, part=0):
        self.problem, scaling = job.parts[part]
        self.model, self.design, self.layout = job.model, job.design, self.problem.layout
        self.rounds = [ROUNDS[part]] if job.model.temporal == "separate" else ROUNDS
        self.has_trend = job.model.area_trend and len(self.rounds) > 1
        self.has_swing = job.model.area_swings and len(self.rounds) > 2
        self.volatility = self.problem.volatility
        self.income_center = scaling.income_center
        counts = tables()["counts"]
        self.cells = dict(list(counts[counts["period"].isin(self.rounds)].groupby(["area", "period"])))
        known = KNOWN_MEANS[KNOWN_MEANS["period"].isin(self.rounds)]
        self.known = [] if job.data.known_means is None else [group for _, group in known.groupby("group")]
        self.within = job.model.within_classes and bool(self.known)
        rows = np.array([job.design.at(period)[AREAS.index(area)] for area, period in self.cells])[:, 1:]
        self.is_spline = np.array(["pspline" in term for term in job.design.terms])
        self.center, self.spread = rows.mean(axis=0), np.where(self.is_spline[1:], 1, rows.std(axis=0))

    def coefficient(self, point, name):
        return self.layout.coefficients.get(point.coefficients, name)

    def cell_column(self, area, period):
        """None if the area-round has no sampled departure."""
        here = (self.problem.area == AREAS.index(area)) & (self.problem.round == self.rounds.index(period))
        return int(np.argmax(here)) if here.any() else None

    def period_effect(self, steps, period):
        index = self.rounds.index(period)
        if self.model.temporal == "separate":
            return 0
        return (
            steps[..., : index + 1].sum(axis=-1)
            if self.model.temporal == "random_walk"
            else steps[..., index]
        )

    def pooled_index(self, period):
        cells = [cell for (_, own), cell in self.cells.items() if own == period]
        counts, edges = (
            np.array([cell[name].to_numpy()[-2:] for cell in cells]) for name in ("count", "lower")
        )
        below_top, top = np.mean(counts / [[cell["count"].sum()] for cell in cells], axis=0)
        return np.clip(np.log(1 + below_top / top) / np.diff(np.log(edges)).mean(), 1.5, 20)

    def mixture(self, point, area, period):
        """Weights, means and standard deviations of log income, and the shift of the tail."""
        index, fields = AREAS.index(area), self.layout.fields
        x = (self.design.at(period)[index, 1:] - self.center) / self.spread
        beta = self.coefficient(point, "beta")
        location = self.income_center + beta[:, 0] + beta[:, 1:] @ x
        log_odds = self.coefficient(point, "base") + fields.get(point.fields[:, index], "u")
        log_odds = log_odds + self.period_effect(self.coefficient(point, "steps"), period)
        if self.model.weight_covariates:
            log_odds += self.coefficient(point, "weight_beta") @ x
        if self.model.level:
            location += fields.get(point.fields[:, index], "level")
            location += self.period_effect(self.coefficient(point, "level_steps"), period)
        if self.has_trend:
            trend = fields.get(point.fields[:, index], "trend") * self.volatility[index]
            location += trend * np.clip((period - 2004) / 4, -1, 1)
        if self.has_swing:
            # Of the rounds 2000, 2002 and 2008, only this pattern is orthogonal to every line.
            bend = np.array([3, -4, 1]) / np.sqrt(26 / 3) / 2
            swing = fields.get(point.fields[:, index], "swing") * self.volatility[index]
            location += swing * bend[self.rounds.index(period)]
        if self.model.area_round:
            departure = point.cell_effects[:, self.cell_column(area, period)]
            location, log_odds = location + departure[0], log_odds + departure[1:]
        shift = (self.coefficient(point, "tail") + fields.get(point.fields[:, index], "tail")).sum()
        if self.within:
            shift += self.period_effect(self.coefficient(point, "tail_steps"), period)
        return special.softmax([0, *log_odds]), location, np.exp(self.coefficient(point, "log_sigma")), shift

    def mean_income(self, point, area, period):
        weight, location, sigma, shift = self.mixture(point, area, period)
        # An area without counts has the classes that most areas have in that round.
        cell = self.cells.get((area, period), self.cells["a", period])
        lower, top = in_base_prices(cell["lower"].to_numpy()[-2:], period)
        above_lower, above_top = (
            weight @ stats.norm.sf(np.log(edge), location, sigma) for edge in (lower, top)
        )
        if self.model.tail_by_richness:
            shift += self.tilt(above_top)
        if self.model.tail == "burr":
            class_mean = burr_class_mean(*burr_rule(above_lower, above_top, np.log(top / lower), shift))
        else:
            index = np.clip(np.log(above_lower / above_top) / np.log(top / lower), 1.5, 20)
            if self.model.tail_pooling:
                index = 1 + np.sqrt((index - 1) * (self.pooled_index(period) - 1))
            class_mean = 1 + np.exp(shift) / (index - 1)
        below, _ = integrate.fixed_quad(
            lambda y: np.exp(y) * (stats.norm.pdf(y[:, None], location, sigma) @ weight),
            -12,
            np.log(top),
            n=300,
        )
        return below + above_top * top * class_mean

    def log_households(self):
        return np.log(tables()["counts"].groupby(["area", "period"])["count"].sum()).groupby("area").mean()

    def size(self, area):
        return self.log_households()[area] - self.log_households().mean()

    def tilt(self, share):
        # These few households are a sample, so every area counts as large.
        return np.interp(share, [0, 0.162], [0.17, -0.0595])

    def log_likelihood(self, point):
        total = 0.0
        for (area, period), cell in self.cells.items():
            weight, location, sigma, _ = self.mixture(point, area, period)
            edges = in_base_prices([*cell["lower"], np.inf], period)
            cdf = stats.lognorm.cdf(edges[:, None], sigma, scale=np.exp(location)) @ weight
            counts, shares = cell["count"].to_numpy(), np.diff(cdf)
            if self.model.class_departures:
                # The ratio of a Dirichlet's densities before and after the counts, at any point.
                kappa = 3000 * np.exp(self.coefficient(point, "concentration"))
                kappa = kappa * np.exp(self.coefficient(point, "concentration_slope").sum() * self.size(area))
                total += stats.dirichlet.logpdf(shares, kappa * shares)
                total -= stats.dirichlet.logpdf(shares, kappa * shares + counts)
            total += counts @ np.log(shares)
        for group in self.known:
            period, mean, se = (group[column].iloc[0] for column in ("period", "mean", "se"))
            fitted = group["weight"].to_numpy() @ [self.mean_income(point, a, period) for a in group["area"]]
            unseen = self.within * (0.025**2 * (group["weight"] ** 2).sum() + 0.005**2)
            sd = np.sqrt((se / mean) ** 2 + unseen)
            total += stats.norm.logpdf(np.log(in_base_prices(mean, period)), np.log(fitted), sd)
        return total

    def tau_rates(self):
        levels = [PRIORS.a_level] * (self.model.level + self.has_trend)
        last = [PRIORS.a_tau / (1.5 if self.within else 1)] * bool(self.known) + [
            PRIORS.a_level
        ] * self.has_swing
        return [PRIORS.a_tau] * self.layout.contrasts + levels + last

    def log_logistic_taus(self):
        return slice(self.layout.contrasts + self.model.level, None)

    def hyperparameters(self, point):
        """Each is stored as the logit of its prior CDF."""
        cdf = {
            name: special.expit(self.layout.hyper.get(point.hyper, name)) for name in self.layout.hyper.shapes
        }
        contrasts = self.layout.contrasts
        rates = {
            "tau": self.tau_rates(),
            "cell_sd": [PRIORS.a_level, *[PRIORS.a_tau] * contrasts] * self.model.area_round,
            "alpha": PRIORS.a_alpha,
            "level_alpha": PRIORS.a_level,
            "tail_alpha": PRIORS.a_tau,
        }
        values = {name: stats.expon.ppf(cdf[name]) / np.array(rate) for name, rate in rates.items()}
        for name, faint in {
            "tau": self.log_logistic_taus(),
            "cell_sd": slice(None),
        }.items():
            values[name][faint] = stats.fisk.ppf(cdf[name][faint], 3) / (2 * np.array(rates[name][faint]))
        if self.model.spatial == "sar":
            cdf["rho"] = np.append(cdf["rho"], [cdf["rho"][-1:]] * (len(cdf["tau"]) - len(cdf["rho"])))
        return values | {
            "rho": cdf["rho"] if self.model.spatial == "sar" else np.zeros_like(cdf["tau"]),
            "phi": np.sqrt(stats.invgamma.ppf(cdf["phi"], 1, scale=PRIORS.b_spline)),
        }

    def log_prior(self, point):
        hyper, walk = self.hyperparameters(point), self.model.temporal == "random_walk"
        gaps = np.diff(self.rounds)
        lengths = np.array([1, *gaps / np.median(gaps)]) if walk else 1
        variances = {
            "beta": np.where(self.is_spline, hyper["phi"].sum() ** 2, PRIORS.c_beta),
            "base": PRIORS.c_mu + PRIORS.c_eta if walk else PRIORS.c_mu,
            "steps": hyper["alpha"][:, None] ** 2 * lengths,
            "weight_beta": PRIORS.c_weight,
            "level_steps": hyper["level_alpha"].sum() ** 2 * lengths,
            "tail": PRIORS.c_tail * (9 if self.within else 1),
            "tail_steps": hyper["tail_alpha"].sum() ** 2 * lengths,
            "concentration": 1.5**2,
            "concentration_slope": 0.5**2,
        }
        total = stats.logistic.logpdf(point.hyper).sum()
        for name, variance in variances.items():
            if (values := self.coefficient(point, name)).size:
                total += stats.norm.logpdf(values, 0, np.sqrt(variance)).sum()
        log_sigma = self.coefficient(point, "log_sigma")
        total += (stats.expon.logpdf(np.exp(log_sigma), scale=1 / PRIORS.a_sigma) + log_sigma).sum()
        for field, tau, rho in zip(point.fields, hyper["tau"], hyper["rho"], strict=True):
            root = np.eye(len(AREAS)) - rho * weight_matrix(
                self.model.wide_neighbors, self.model.anchored_islands
            )
            total += stats.multivariate_normal.logpdf(field, cov=tau**2 * np.linalg.inv(root.T @ root))
        return total + stats.norm.logpdf(point.cell_effects, 0, hyper["cell_sd"][:, None]).sum()

    def log_posterior(self, point):
        return self.log_likelihood(point) + self.log_prior(point)


def slope(function, step=1e-5):
    """The derivative at zero."""
    return (function(step) - function(-step)) / (2 * step)
