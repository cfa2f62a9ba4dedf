"""From the parts of a batch of distributions to their measures: the function that is compiled."""

from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from ..distribution.base import Batch, Distribution
from ..distribution.incomes import Incomes
from ..distribution.pooled import Pooled, Pools
from ..measures.definitions import Measure
from ..measures.poverty_lines import AreaLines
from ..numerics import Array, mapped, materialized, namespace
from ..posterior.assembly import Parts, Recipe
from ..posterior.batches import with_tail
from ..posterior.selection import Tail


class Measured(NamedTuple):
    values: Float[Array, "measure unit draw"]
    in_open_class: Bool[Array, "measure unit draw"]
    """Whether its highest quantile, or its poverty line, lies there."""
    tails: Float[Array, "part unit draw"]
    """The open class's share of the income; then any parts for `warn_of_runaway_tail`."""


@dataclass(frozen=True)
class Measuring:
    recipe: Recipe
    tail: Tail
    names: tuple[str, ...]
    """They tell the library's measures apart, so that a later call finds the compiled code."""
    measures: tuple[Measure, ...] = field(compare=False)

    def __call__(self, parts: Parts, given: dict[str, Batch], pools: Pools | None) -> Measured:
        """`given` has, by the measure's name, the national median or the lines by area that it needs."""
        ruled = self.recipe.incomes(parts)
        xp, areas = namespace(ruled.edge), with_tail(ruled, self.tail)
        units, pool = (areas, xp.asarray) if pools is None else (Pooled(areas, pools), pools.mean)
        top_share, values, flags = pool(areas.probability[-1]), [], []

        def evaluate(measure: Measure, line: Any) -> tuple[Batch, Batch]:
            reached = top_share > 1 - measure.highest_quantile
            if line is None:
                return measure.function(units), reached
            if isinstance(measure.line, AreaLines):  # poverty measures are means over households
                value = pool(measure.function(areas, line))
            else:
                value, line = measure.function(units, line), pools.spread(line) if pools else line
            return value, reached | (pool(xp.asarray(line > areas.edge, top_share.dtype)) > 0.5)

        # One function at many amounts, as in a curve, is compiled once.
        for _, run in groupby(
            self.measures, lambda each: each.function if type(each.line) is float else each
        ):
            first, *others = run
            if others:
                lines = xp.asarray([each.line for each in (first, *others)], top_share.dtype)
                value, flag = mapped(partial(evaluate, first), lines)
            else:
                value, flag = (
                    each[None] for each in evaluate(first, first.amount(units, given.get(first.name)))
                )
            values.append(materialized(value))
            flags.append(flag)
        return Measured(
            xp.concatenate(values), xp.concatenate(flags), xp.stack(self._tails(ruled, units, pool))
        )

    def _tails(self, ruled: Incomes, units: Distribution, pool: Any) -> list[Batch]:
        if self.tail != "mixture" and not any(measure.uses_top_incomes for measure in self.measures):
            return [0 * pool(ruled.probability[-1])]
        by_rule, mean = pool(ruled.top_moment(1)), units.mean()
        if self.tail != "mixture":
            return [by_rule / mean]
        below = pool(ruled.moment(1, ruled.edge))
        within = namespace(mean).maximum(mean - below, 0)
        return [within / mean, below, within, by_rule]
