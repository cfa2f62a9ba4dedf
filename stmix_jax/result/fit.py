"""A finished fit, and its conversion to plain datasets."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from html import escape
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..data.income_data import IncomeData
from ..errors import InputError
from ..messages import Message
from ..model.formula.design import Design
from ..model.hyperparameters import Priors
from ..model.observations.kinds import kinds_in
from ..model.options import Model, model_name
from .convergence import diagnose, failures, verdict
from .estimate_rule import EstimateDiagnostics
from .settings import Settings

_DATA_PREFIX = "data_"
R_HAT_PREFIX = "r_hat."
"""In `Fit.sampler_state`, before the name of an area effect: its R-hat over all draws, kept or not."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Posterior draws with all that is needed to summarize them. Made by `fit`, `extend` and `load`.

    Attributes:
        data: The data that were fitted.
        design: The evaluated formula.
        model: The model's effects.
        priors: The hyperparameters.
        settings: The other arguments of `fit`.
        posterior: Draws of the parameters that all areas share. `component` runs from 1 to K, and
            `contrast` from 2 to K: log odds against component 1.
        effects: Draws of the area effects. With `area_draws` they are a subset of the draws.
        sample_stats: What the sampler did at each draw.
        sampler_state: Where the chains stopped, for `extend`. Its layout is private.
        device: Where large summaries run. It is not saved, so a loaded fit uses JAX's default.
    """

    data: IncomeData
    design: Design
    model: Model
    priors: Priors
    settings: Settings
    posterior: xr.Dataset
    effects: xr.Dataset
    sample_stats: xr.Dataset
    sampler_state: Mapping[str, np.ndarray]
    device: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "sampler_state", MappingProxyType(dict(self.sampler_state)))
        for draws in (self.posterior, self.effects, self.sample_stats):
            for variable in draws.data_vars.values():
                variable.values.flags.writeable = False
        for array in self.sampler_state.values():
            array.flags.writeable = False

    def __reduce__(self) -> tuple[object, ...]:
        return type(self).from_datasets, (self.to_datasets(),)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        state = self.sampler_state
        r_hats = {
            name.removeprefix(R_HAT_PREFIX): state[name] for name in state if name.startswith(R_HAT_PREFIX)
        }
        return diagnose(self.posterior, self.effects, r_hats)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Columns parameter, mean, sd, ess, r_hat. Of each kind of area effect, only the worst is listed."""
        return self._diagnostics[["parameter", "mean", "sd", "ess", "r_hat"]].copy()

    @property
    def approximate(self) -> bool:
        """Whether this is a preview by `sampler="variational"`, which only approximates the posterior."""
        return self.settings.approximate

    @property
    def _estimates(self) -> EstimateDiagnostics | None:
        return EstimateDiagnostics.restored(self.sampler_state)

    @property
    def _slow_areas(self) -> list[int]:
        return list(self._estimates.slow_areas) if self._estimates else []

    @property
    def parameters_converged(self) -> bool:
        """Whether the parameters have R-hat <= 1.01 and bulk ESS >= 400, and area effects R-hat <= 1.05."""
        return not self.approximate and failures(self._diagnostics).empty

    @property
    def converged(self) -> bool:
        """Whether the fit meets the rule that `until` chose: on its estimates, or on its parameters.

        A preview meets neither.
        """
        return self.parameters_converged if self._estimates is None else self._estimates.converged

    @property
    def verdict(self) -> Message:
        """What has converged, in plain words."""
        if self.approximate:
            return Message("verdict-preview")
        if self._estimates is None:
            return verdict(self._diagnostics)
        slowest = next(iter(failures(self._diagnostics)["parameter"]), None)
        return self._estimates.verdict(self.data.areas, self.data.rounds, slowest)

    def _facts(self) -> list[tuple[str, Message]]:
        """The lines that head a printed fit, each with its name."""
        data, sizes = self.data, self.posterior.sizes
        names = {"formula": self.design.formula, "model": model_name(self.model)}
        extent = {"components": self.settings.components, "areas": len(data.areas), "rounds": data.rounds}
        run = {"sampler": self.settings.sampler, "chains": sizes["chain"], "draws": sizes["draw"]}
        return [
            ("model", Message("fit-model", **names, **extent)),
            ("sampler", Message("fit-sampler", **run)),
            ("convergence", self.verdict),
            *[("tail", Message("fit-tail"))]
            * (self.model.within_classes and "tail_mu" not in self.posterior),
        ]

    def _table(self) -> pd.DataFrame:
        formats = {"mean": "{:.4g}", "sd": "{:.2g}", "ess": "{:.0f}", "r_hat": "{:.3f}"}
        table = self._diagnostics.set_index("parameter").rename_axis(None)
        return pd.DataFrame({column: table[column].map(form.format) for column, form in formats.items()})

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=pd.get_option("display.max_rows"))
        return "\n".join([*dict(self._facts()).values(), table])

    def _repr_html_(self) -> str:
        header = "<br>".join(escape(line) for _, line in self._facts())
        return f"<p>{header}</p>{self._table().to_html(border=0, max_rows=pd.get_option('display.max_rows'))}"

    def to_datasets(self) -> dict[str, xr.Dataset]:
        """The fit as numbers and text, one dataset for each group of a saved file."""
        options = {name: json.dumps(asdict(getattr(self, name))) for name in ("model", "priors", "settings")}
        state = {
            name: ([f"{name}_axis{axis}" for axis in range(array.ndim)], array)
            for name, array in self.sampler_state.items()
        }
        return {
            "posterior": self.posterior,
            "effects": self.effects,
            "sample_stats": self.sample_stats,
            "design": self.design.to_dataset(),
            "sampler": xr.Dataset(state, attrs=options),
        } | {_DATA_PREFIX + name: table for name, table in self.data.to_datasets().items()}

    @classmethod
    def from_datasets(cls, groups: Mapping[str, xr.Dataset]) -> Self:
        """The inverse of `to_datasets`."""
        sampler = groups["sampler"]
        tables = {
            name.removeprefix(_DATA_PREFIX): table
            for name, table in groups.items()
            if name.startswith(_DATA_PREFIX)
        }
        data, options = IncomeData.from_datasets(tables), json.loads(sampler.attrs["model"])
        return cls(
            data=data,
            design=Design.from_dataset(groups["design"]),
            model=Model(**options) if "tail" in options else with_format_1_tail(Model(**options), data),
            priors=Priors(**json.loads(sampler.attrs["priors"])),
            settings=Settings(**json.loads(sampler.attrs["settings"])),
            posterior=groups["posterior"],
            effects=groups["effects"],
            sample_stats=groups["sample_stats"],
            sampler_state={str(name): array.values for name, array in sampler.data_vars.items()},
        )


def with_format_1_tail(model: Model, data: IncomeData) -> Model:
    """Format 1 has no such option, and fitted whatever sees into the open class with the Pareto tail."""
    return replace(model, tail="pareto") if any(kind.tells_tail for kind in kinds_in(data, model)) else model


def check_fit(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise InputError.of("not-a-fit", kind=type(fit).__name__)


def check_data(data: IncomeData) -> None:
    if not isinstance(data, IncomeData):
        raise InputError.of("not-income-data", kind=type(data).__name__)
