"""What a user can choose about the model: its effects and its tail."""

from dataclasses import dataclass, fields, replace
from typing import Literal

from ..errors import InputError


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError.of("unknown-choice", name=name, value=value, choices=list(map(repr, choices)))


@dataclass(frozen=True, kw_only=True)
class Model:
    """The effects in the mixture. The defaults give the paper's model.

    Attributes:
        spatial: The prior of the area effects: "sar" (neighbors are alike) or "independent".
        temporal: The prior of the period effects: "random_walk" or "independent". "separate" has none and
            fits each round by itself.
        wide_neighbors: Count neighbors of neighbors too, at a quarter of the weight. Area effects can then
            be smooth over regions while each area keeps a part of its own.
        anchored_islands: Keep a small group of areas that is cut off from the rest from drifting far as a
            whole. In a connected group of n areas, the neighbors' weights sum to 1 - 1 / n in place of 1.
        level: Shift all components' locations by an area effect and a period effect.
        area_trend: Let each area's level drift between the first round and the last, alike in neighbors.
        area_swings: Let each area's level rise and fall around that line, alike in neighbors.
        area_round: Give each area in each round its own departure, in level and in the mixing weights.
            This absorbs overdispersion.
        area_means: Add each term's mean over the rounds as a term, so that differences between areas and
            changes over time get coefficients of their own.
        neighbor_means: Add each term's mean over an area's neighbors as a term.
        weight_covariates: Let the formula's terms move the mixing weights too.
        class_factors: Give each income class of each round a factor, common to all areas, on the mixture's
            probability of it.
        class_departures: Let each area-round's class probabilities depart from the mixture's, as a
            Dirichlet. Estimates then agree with an area's own counts as its sample grows.
        departures_by_size: Let those departures be smaller in areas with more households, or larger.
        continuous_time: Carry an area's own effects and its departures smoothly between and beyond the
            rounds, for as long as they are seen to last. Otherwise they hold in their round only.
        damped_growth: Beyond and between the rounds, let only a part of a change in the covariates that all
            areas share pass to incomes. The rounds tell how much.
        within_classes: Allow for households with no income and for doubt about the shape within a class, and
            hold each area to its class totals and known means. It needs `class_departures` and
            `continuous_time`.
        tail_by_richness: Make the tail of a small area heavier the richer it is than its map, and that of a
            large one thinner the larger its open class is.
        tail_pooling: With the Pareto tail, pull each area's index halfway toward that of all counts together.
        tail_uncertainty: With the Pareto tail, treat its index as uncertain. The Burr tail always is.
        tail: The open top class's tail, "burr" or "pareto". Known means are fitted with it, and summaries
            use it unless they are given another.
    """

    spatial: Literal["sar", "independent"] = "sar"
    temporal: Literal["random_walk", "independent", "separate"] = "random_walk"
    wide_neighbors: bool = False
    anchored_islands: bool = False
    level: bool = False
    area_trend: bool = False
    area_swings: bool = False
    area_round: bool = False
    area_means: bool = False
    neighbor_means: bool = False
    weight_covariates: bool = False
    class_factors: bool = False
    class_departures: bool = False
    departures_by_size: bool = False
    continuous_time: bool = False
    damped_growth: bool = False
    within_classes: bool = False
    tail_by_richness: bool = False
    tail_pooling: bool = False
    tail_uncertainty: bool = False
    tail: Literal["burr", "pareto"] = "burr"

    def __post_init__(self) -> None:
        check_choice("spatial", self.spatial, ("sar", "independent"))
        check_choice("temporal", self.temporal, ("random_walk", "independent", "separate"))
        check_choice("tail", self.tail, ("burr", "pareto"))
        for option in (each for each in fields(self) if each.type is bool):
            check_choice(option.name, getattr(self, option.name), (True, False))
            object.__setattr__(self, option.name, bool(getattr(self, option.name)))


_EXTENDED_1 = Model(
    wide_neighbors=True,
    level=True,
    area_trend=True,
    area_round=True,
    area_means=True,
    neighbor_means=True,
    weight_covariates=True,
    tail_pooling=True,
    tail_uncertainty=True,
)
_EXTENDED_2 = replace(_EXTENDED_1, anchored_islands=True, class_factors=True, class_departures=True)
EARLIER_EXTENDED = {1: _EXTENDED_1, 2: _EXTENDED_2}
"""What "extended" means in fits and checkpoints of earlier formats."""

PRESETS = {
    "standard": Model(),
    "two_way": Model(spatial="independent", temporal="independent"),
    "spatial_only": Model(temporal="separate"),
    "extended": replace(
        _EXTENDED_2,
        area_swings=True,
        departures_by_size=True,
        continuous_time=True,
        damped_growth=True,
        within_classes=True,
        tail_by_richness=True,
    ),
}


def is_continuous(model: Model) -> bool:
    """Rounds that are fitted separately have no time between them."""
    return model.continuous_time and model.temporal != "separate"


def sees_within_classes(model: Model) -> bool:
    return model.within_classes and model.class_departures and is_continuous(model)


def has_overlapping_effects(model: Model) -> bool:
    """Whether it has most of the effects that explain what others can too, so that parameters trade off."""
    overlapping = (
        model.level,
        model.area_trend,
        model.area_round,
        model.weight_covariates,
        model.class_departures,
    )
    return sum(overlapping) >= 3


def resolve_model(model: Model | str) -> Model:
    if isinstance(model, Model):
        return model
    check_choice("model", model, tuple(PRESETS))
    return PRESETS[model]


def model_name(model: Model) -> str:
    named = PRESETS | {f"extended (format {version})": each for version, each in EARLIER_EXTENDED.items()}
    return next((name for name, preset in named.items() if preset == model), repr(model))
