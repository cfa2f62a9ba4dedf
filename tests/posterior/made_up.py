"""Fits whose draws are made up, so that summaries are tested without a sampler, and their slow references."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import integrate, optimize, special
from scipy import stats as scipy_stats

import stmix_jax as stmix
from stmix_jax.model.formula.design import build_design
from stmix_jax.posterior.block import Block
from stmix_jax.posterior.effects import FitDraws
from stmix_jax.result.settings import Settings

AREAS = ["01", "02", "03", "04", "05", "NA"]
PRICES = {2000: 80.0, 2002: 85.0, 2005: 100.0, 2008: 110.0}
HOUSEHOLDS = dict(zip(AREAS, [900.0, 50.0, 400.0, 2500.0, 120.0, 700.0], strict=True))


@cache
def made_up_data(known_means=()):
    """Area 05 is never observed and 04 only in 2000. Area 03 has a top class of its own in 2005."""
    rows = []
    for period, edges in {2000: [0, 2, 4, 8, np.inf], 2005: [0, 3, 5, 7, 10, np.inf]}.items():
        for number, area in enumerate(AREAS):
            own = [0, 3, 6, np.inf] if (area, period) == ("03", 2005) else edges
            if area != "05" and (area, period) != ("04", 2005):
                rows += [
                    (area, period, own[g], own[g + 1], 100.0 * (6 + number - g)) for g in range(len(own) - 1)
                ]
    covariates = [(a, p, 0.2 * n - 0.5 + 0.01 * (p - 2000)) for n, a in enumerate(AREAS) for p in PRICES]
    return stmix.IncomeData(
        pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"]),
        neighbors=pd.DataFrame({"area": AREAS[:-1], "neighbor": AREAS[1:]}),
        covariates=pd.DataFrame(covariates, columns=["area", "period", "x"]),
        prices=pd.DataFrame({"period": list(PRICES), "index": list(PRICES.values())}),
        sampling_fraction=0.05,
        known_means=pd.DataFrame(known_means, columns=["group", "area", "period", "weight", "mean", "se"])
        if known_means
        else None,
    )


def made_up_fit(
    data=None, formula="x", *, draws=20, locations=(0.6, 1.4, 1.9), scales=(0.7, 0.5, 0.45), every=1
):
    """Two chains scattered around these components; area effects are kept at `every` draw."""
    data = made_up_data() if data is None else data
    design, rng, components = build_design(data, formula), np.random.default_rng(0), len(locations)

    def around(center, spread, *shape):
        return center + spread * rng.standard_normal((2, draws, *shape))

    center = np.full((components, len(design.terms)), 0.2)
    center[:, 0] = locations
    sample, contrasts = ("chain", "draw"), components - 1
    coordinates = {"chain": [0, 1], "draw": np.arange(draws), "contrast": np.arange(2, components + 1)}
    posterior = xr.Dataset(
        {
            "beta": ((*sample, "component", "term"), around(center, 0.03, *center.shape)),
            "sigma": ((*sample, "component"), scales * np.exp(around(0, 0.05, components))),
            "mu": ((*sample, "contrast"), around(0, 0.1, contrasts)),
            "eta": ((*sample, "contrast", "period"), around(0, 0.1, contrasts, len(data.rounds))),
        }
        | {name: ((*sample, "contrast"), around(0.3, 0.02, contrasts)) for name in ("tau", "rho", "alpha")},
        coords=coordinates
        | {"component": np.arange(1, components + 1), "term": list(design.terms), "period": data.rounds},
    )
    u = around(rng.normal(0, 0.4, (contrasts, len(data.areas))), 0.3, contrasts, len(data.areas))
    effects = xr.Dataset(
        {"u": ((*sample, "contrast", "area"), u.astype(np.float32))},
        coords=coordinates | {"area": data.areas},
    )
    stats = xr.Dataset(
        {"lp": (sample, around(-50, 1)), "diverging": (sample, around(0, 1) > 3)},
        coords={name: coordinates[name] for name in sample},
    )
    return stmix.Fit(
        data=data,
        design=design,
        model=stmix.Model(),
        priors=stmix.Priors(),
        settings=Settings(components=components, chains=2),
        posterior=posterior,
        effects=effects.isel(draw=slice(None, None, every)),
        sample_stats=stats,
        sampler_state={
            "key": np.array([[1, 2**32 - 1]], np.uint32),
            "step": np.array(0.1),
            "none": np.ones((2, 0)),
        },
    )


class Mixtures(FitDraws):
    def at(self, period, areas):
        return Block(self, areas).mixture(period)


class Reference:
    """One distribution, written out from its definition. All else comes from its density by quadrature."""

    def __init__(self, weight, location, scale, edges=None, shift=0.0):
        self.weight, self.location, self.scale = map(np.asarray, (weight, location, scale))
        self.edge = np.inf if edges is None else edges[1]
        self.breaks = [m + n * s for m, s in zip(location, scale, strict=True) for n in (-6, -2, 0, 2, 6)]
        if edges is not None:
            before, self.top = self.mixture_sf(edges[0]), self.mixture_sf(edges[1])
            index = np.log(before / self.top) / np.log(edges[1] / edges[0]) if self.top > 0 else 20
            self.index = 1 + (min(max(index, 1.5), 20) - 1) * np.exp(-shift)
            self.breaks.append(np.log(self.edge))

    def mixture_sf(self, y):
        return self.weight @ special.erfc((np.log(y) - self.location) / self.scale / np.sqrt(2)) / 2

    def sf(self, y):
        return self.mixture_sf(y) if y < self.edge else self.top * (self.edge / y) ** self.index

    def pdf(self, y):
        if y >= self.edge:
            return self.index * self.sf(y) / y
        z = (np.log(y) - self.location) / self.scale
        return self.weight @ (np.exp(-z * z / 2) / self.scale) / (y * np.sqrt(2 * np.pi))

    def integral(self, function, below=np.inf):
        end = min(np.log(below), 150)
        points = [point for point in [*self.breaks, -15, 15] if -60 < point < end]
        options = {"points": points, "limit": 400, "epsabs": 1e-11, "epsrel": 1e-10}
        return integrate.quad(lambda t: function(np.exp(t)) * np.exp(t), -60, end, **options)[0]

    def expect(self, function, below=np.inf):
        return self.integral(lambda y: function(y) * self.pdf(y), below)

    def mean(self):
        return self.expect(lambda y: y)

    def quantile(self, p):
        return np.exp(optimize.brentq(lambda t: 1 - p - self.sf(np.exp(t)), -60, 60, xtol=1e-13))

    def gini(self):
        return self.integral(lambda y: self.sf(y) * (1 - self.sf(y))) / self.mean()

    def lorenz(self, p):
        return self.expect(lambda y: y, self.quantile(p)) / self.mean()


def burr_rule(lower_share, top_share, log_width, shift=0.0):
    """The index and the bend, as the manual states them."""
    lower_odds, top_odds = (np.minimum(share, 0.999) ** -0.5 - 1 for share in (lower_share, top_share))
    slope = np.clip(np.log(top_odds / lower_odds) / log_width, 1, 8)
    index = 2.1 * slope ** (2 / 3) * np.exp(0.4 * top_share)
    return 1 + (index - 1) * np.exp(-shift), np.minimum(np.sqrt(top_share), 0.85)


def burr_class_mean(index, bend):
    """Over the edge, by the incomplete beta function."""
    a, b = 2 - 2 / index, 1 + 2 / index
    return (bend / (1 - bend)) ** (2 / index) * 2 * special.beta(a, b) * special.betainc(a, b, bend) / bend**2


class ReweightedReference(Reference):
    """A mixture whose classes, from 0 on, have these probabilities."""

    def __init__(self, mixture, lower, probabilities):
        self.mixture, self.lower, self.probabilities = mixture, np.array(lower), np.array(probabilities)
        self.above = np.array([*map(mixture.sf, lower[1:]), 0])
        self.ratio = self.probabilities / -np.diff(self.above, prepend=1)
        self.breaks = [*mixture.breaks, *np.log(lower[1:])]

    def sf(self, y):
        g = np.searchsorted(self.lower, y, "right") - 1
        return self.probabilities[g + 1 :].sum() + self.ratio[g] * (self.mixture.sf(y) - self.above[g])

    def pdf(self, y):
        return self.ratio[np.searchsorted(self.lower, y, "right") - 1] * self.mixture.pdf(y)


class BurrReference(Reference):
    """Another reference up to the last edge, and above it the upper part of a Burr XII distribution."""

    def __init__(self, body, edges, shift=0.0):
        self.body, self.edge, self.top = body, edges[1], body.sf(edges[1])
        self.index, self.bend = burr_rule(body.sf(edges[0]), self.top, np.log(edges[1] / edges[0]), shift)
        self.power = self.index / 2
        self.width = self.edge * (1 / self.bend - 1) ** (-1 / self.power)
        self.breaks = [*body.breaks, np.log(self.edge)]

    def scipy_tail(self):
        return scipy_stats.burr12(self.power, 2, scale=self.width)

    def _log_base(self, y):
        return np.logaddexp(0, self.power * np.log(y / self.width))

    def sf(self, y):
        return self.body.sf(y) if y < self.edge else self.top / self.bend**2 * np.exp(-2 * self._log_base(y))

    def pdf(self, y):
        return (
            self.body.pdf(y) if y < self.edge else self.sf(y) * self.index / y * -np.expm1(-self._log_base(y))
        )


LOG_FACTORS = np.array([[0.1, -0.05, 0.0, 0.2, 0.0], [-0.1, 0.15, 0.0, -0.08, 0.05]])


def with_classes(fit, concentration=None, factors=LOG_FACTORS):
    """With the same class factors and concentration in every draw."""
    shape, sample = fit.posterior["sigma"].shape[:2], ("chain", "draw")
    added = {} if concentration is None else {"concentration": (sample, np.full(shape, float(concentration)))}
    if factors is not None:
        added["class_factor"] = (*sample, "period", "income_class"), np.tile(factors, (*shape, 1, 1))
    return replace(fit, posterior=fit.posterior.assign(added))


def with_one_draw_repeated(fit):
    def repeated(draws):
        return draws.map(lambda each: each.copy(data=np.broadcast_to(each.values[:1, :1], each.shape)))

    return replace(fit, posterior=repeated(fit.posterior), effects=repeated(fit.effects))


def with_certain_tail(fit):
    return replace(fit, priors=stmix.Priors(c_tail=1e-30, c_tail_area=1e-30))


class PooledReference(Reference):
    def __init__(self, members, households):
        self.members, self.shares = members, np.divide(households, np.sum(households))
        self.breaks = [np.log(member.edge) for member in members] + [-3, 0, 3]

    def sf(self, y):
        return self.shares @ [member.sf(y) for member in self.members]

    def pdf(self, y):
        return self.shares @ [member.pdf(y) for member in self.members]


def reference(fit, area, period, chain, draw, tail="burr"):
    """The standard model's distribution in a round at one draw, from the record; see `with_certain_tail`."""
    at = fit.posterior.sel(chain=chain, draw=draw, period=period)
    logits = np.r_[0, at["mu"] + at["eta"] + fit.effects["u"].sel(chain=chain, draw=draw, area=area)]
    x = fit.data.covariates.set_index(["area", "period"]).loc[(area, period), "x"]
    edges = {2000: np.array([4, 8]) * 100 / 80, 2005: (3, 6) if area == "03" else (7, 10)}[period]
    location = at["beta"].values @ [1, x]
    d = Reference(special.softmax(logits), location, at["sigma"].values, edges if tail == "pareto" else None)
    return BurrReference(d, edges) if tail == "burr" else d
