"""The change of variables under which the posterior is close to standard normal.

The global parameters (coefficients and hyperparameters) are whitened by a dense matrix. An area effect is its
conditional mean, linear in the globals, plus a residual that a small block for each area and cell whitens.
Mean and residual then follow the effect's scale as they would for a lone normal effect, by as much as its
prior rather than its data decides it. That lets tau and alpha move with everything else.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.layout import Parameters
from ...model.numerics import Array, add_at, namespace, segment_sum
from ...model.prior import scales, spread_over_latent
from ...model.problem import Problem

Fields = Float[Array, "field area"]
Noise = Float[Array, "effect cell"]


class Metric(NamedTuple):
    global_center: Float[Array, " global"]
    """Where nothing is stretched, and the area effects' conditional mean is `local_center`."""
    global_root: Float[Array, "global global"]
    local_center: Float[Array, " local"]
    shear: Float[Array, "global local"]
    field_root: Float[Array, "field field area"]
    noise_gain: Float[Array, "effect field cell"]
    """How a cell's noise makes up for a change in its area's fields."""
    noise_root: Float[Array, "effect effect cell"]
    offsetting: Float[Array, "coefficient coefficient"]
    """How the other coefficients make up for a change in the stretched ones, as mu does for eta."""
    coefficient_share: Float[Array, " coefficient"]
    """The prior's share of the posterior precision; likewise the next two."""
    field_share: Fields
    noise_share: Noise
    mean_share: Float[Array, "field 1"]
    """That share in the patterns that make up each field's mean. It is smaller, since they are smooth."""
    smooth_modes: Float[Array, "mode field_area"]
    """Wide patterns. Each has a whitened coordinate of its own, on top of those of the areas."""
    member_slopes: Float[Array, "local member"]
    """How the residuals move the known means of groups, which they may hardly do."""
    member_responses: Float[Array, "local member"]
    """The cheapest way to move them back."""
    group_gains: Float[Array, "2 group group"]
    """How far to move them back, and how to undo that."""


def dimension(metric: Metric) -> int:
    return sum(metric.shear.shape) + len(metric.smooth_modes)


def _apply(blocks: Float[Array, "row column item"], vectors: Float[Array, "column item"]) -> Any:
    return (blocks * vectors[None]).sum(axis=1)


def _gained(problem: Problem, metric: Metric, fields: Fields) -> Noise:
    return _apply(metric.noise_gain, fields[:, problem.area])


def _variance_ratios(problem: Problem, metric: Metric, hyper: Float[Array, " hyper"]) -> list[Any]:
    """The conditional variances of coefficients, fields, noise and mean patterns, relative to the center."""
    anchor = metric.global_center[len(metric.coefficient_share) :]
    priors = spread_over_latent(problem, (scales(problem, anchor) / scales(problem, hyper)) ** 2, 1)
    shares = metric.coefficient_share, metric.field_share, metric.noise_share, metric.mean_share
    return [
        1 / (share * prior + (1 - share)) for share, prior in zip(shares, (*priors, priors[1]), strict=True)
    ]


def _log_volume(ratios: list[Any]) -> Any:
    return sum(namespace(each).log(each).sum() for each in ratios[:3]) / 2


def _linear_means(metric: Metric, coefficients: Any, hyper: Any) -> tuple[Fields, Noise]:
    xp = namespace(hyper)
    moved = xp.concatenate([coefficients, hyper]) - metric.global_center
    means = metric.local_center + moved.astype(metric.shear.dtype) @ metric.shear
    fields, noise = xp.split(means, [metric.field_share.size])
    return fields.reshape(metric.field_share.shape), noise.reshape(metric.noise_share.shape)


def _hold_groups(
    problem: Problem, metric: Metric, fields: Fields, noise: Noise, undo: bool = False
) -> tuple[Fields, Noise]:
    """Take from the residuals most of what would move the groups' means. `noise` lacks the gained part."""
    if not metric.group_gains.size:
        return fields, noise
    known: Any = problem.known_means
    xp, area, groups = namespace(fields), problem.area[known.cell], len(known.log_mean)
    moved = (metric.member_slopes * xp.concatenate([fields[:, area], noise[:, known.cell]])).sum(axis=0)
    gain = metric.group_gains[int(undo)]
    pull = xp.pad(gain @ segment_sum(moved, known.group, groups)[: len(gain)], (0, groups - len(gain)))
    back = metric.member_responses * pull[known.group][None]
    return add_at(fields, area, back[: len(fields)]), add_at(noise, known.cell, back[len(fields) :])


def departures(problem: Problem, metric: Metric, fields: Fields, noise: Noise) -> tuple[Fields, Noise]:
    """From residuals that are independent between areas and cells to the departures from the linear means."""
    fields, noise = _hold_groups(problem, metric, fields, noise)
    return fields, noise + _gained(problem, metric, fields)


def linear_step(metric: Metric, white: Float[Array, " dimension"]) -> Parameters:
    """The change in the unstretched parameters for a displacement in whitened coordinates."""
    xp, shared = namespace(white), len(metric.global_root)
    moved, fields, noise, smooth = xp.split(
        white, [shared, shared + metric.field_share.size, sum(metric.shear.shape)]
    )
    coefficients, hyper = xp.split(metric.global_root @ moved, [len(metric.coefficient_share)])
    return Parameters(
        coefficients,
        hyper,
        _apply(metric.field_root, (fields + smooth @ metric.smooth_modes).reshape(metric.field_share.shape)),
        _apply(metric.noise_root, noise.reshape(metric.noise_share.shape)),
    )


def stretch(
    problem: Problem, metric: Metric, plain: Parameters, step: Parameters
) -> tuple[Parameters, Float[Array, ""]]:
    """The parameters at `plain + step`, and the log Jacobian up to a constant."""
    net, hyper, fields, noise = (value + change for value, change in zip(plain, step, strict=True))
    sqrt = namespace(hyper).sqrt
    of_coefficients, of_fields, of_noise, of_means = ratios = _variance_ratios(problem, metric, hyper)
    net = net * sqrt(of_coefficients)
    coefficients = net + metric.offsetting @ net
    field_means, noise_means = _linear_means(metric, coefficients, hyper)
    fields = (of_means - 1) * field_means + sqrt(of_fields) * fields
    noise = (of_noise - 1) * (noise_means + _gained(problem, metric, fields)) + sqrt(of_noise) * noise
    fields, noise = departures(problem, metric, fields, noise)
    return Parameters(coefficients, hyper, field_means + fields, noise_means + noise), _log_volume(ratios)


def unstretch(problem: Problem, metric: Metric, point: Parameters) -> tuple[Parameters, Float[Array, ""]]:
    """The point in the coordinates of `linear_step`, and the log Jacobian of the way back."""
    coefficients, hyper, fields, noise = point
    sqrt = namespace(hyper).sqrt
    of_coefficients, of_fields, of_noise, of_means = ratios = _variance_ratios(problem, metric, hyper)
    field_means, noise_means = _linear_means(metric, coefficients, hyper)
    fields = fields - field_means
    noise = noise - noise_means - _gained(problem, metric, fields)
    fields, noise = _hold_groups(problem, metric, fields, noise, undo=True)
    plain = Parameters(
        (coefficients - metric.offsetting @ coefficients) / sqrt(of_coefficients),
        hyper,
        (fields - (of_means - 1) * field_means) / sqrt(of_fields),
        (noise - (of_noise - 1) * (noise_means + _gained(problem, metric, fields))) / sqrt(of_noise),
    )
    return plain, _log_volume(ratios)


def plain_globals(
    problem: Problem, metric: Metric, values: Float[np.ndarray, " global"]
) -> Float[np.ndarray, " global"]:
    """The coefficients and hyperparameters of `unstretch`, without the work on the area effects."""
    coefficients, hyper = np.split(values, [len(metric.coefficient_share)])
    empty = metric._replace(field_share=metric.field_share[:, :0], noise_share=metric.noise_share[:, :0])
    net = coefficients - metric.offsetting @ coefficients
    return np.concatenate([net / np.sqrt(_variance_ratios(problem, empty, hyper)[0]), hyper])
