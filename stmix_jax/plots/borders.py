"""The lines between regions, such as state lines on a map of counties."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.path import Path as Outline

from .geometry import MapGeometry

Segments = Float[np.ndarray, "segment 2 2"]


def borders(layout: MapGeometry, regions: pd.Series) -> Segments:
    """The edges that areas of two regions share. Drawing only these keeps slivers and coasts unmarked."""
    if not layout.outlines:
        return np.empty((0, 2, 2))
    points = np.concatenate([outline.vertices for outline in layout.outlines])
    codes = np.concatenate([outline.codes for outline in layout.outlines])
    sizes = [len(outline) for outline in layout.outlines]
    region = np.repeat(pd.factorize(regions.reindex(layout.areas))[0], sizes)
    snapped = np.rint((points - layout.bounds.p0) * (1e7 / max(layout.bounds.size)))
    corner = pd.factorize(snapped[:, 0] + 1j * snapped[:, 1])[0]
    ends = np.flatnonzero(codes != Outline.MOVETO)
    one, other = corner[ends - 1], corner[ends]
    edge = np.minimum(one, other) * len(points) + np.maximum(one, other)
    order = np.argsort(edge, kind="stable")
    ends, edge = ends[order], edge[order]
    shared = ends[1:][(np.diff(edge) == 0) & (np.diff(region[ends]) != 0)]
    return np.stack([points[shared - 1], points[shared]], axis=1)


def coded_regions(layout: MapGeometry) -> pd.Series | None:
    """States or prefectures, on a map of the whole US or Japan whose ids are the official codes."""
    if not layout.whole_country or not layout.areas.str.fullmatch(r"\d{5}|\d{11,12}").all():
        return None
    return pd.Series(layout.areas.str[:2], layout.areas)
