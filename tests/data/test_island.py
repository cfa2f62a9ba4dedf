import numpy as np
import pytest
import shapely

from stmix_jax.data.island import island


@pytest.mark.parametrize("areas", [10, 60, 300, 1000])
def test_districts_tile_the_island_and_touch_their_neighbors(areas):
    simulation, districts = island(areas, areas // 2)
    polygons = np.array([shapely.Polygon(ring) for ring in districts["ring"]])
    assert shapely.is_valid(polygons).all() and districts["name"].is_unique
    assert shapely.union_all(polygons).area == pytest.approx(shapely.area(polygons).sum(), rel=1e-6)
    touching = shapely.intersects(polygons[:, None], polygons) & ~np.eye(areas, dtype=bool)
    np.testing.assert_array_equal(touching, simulation.data.adjacency.toarray())


def test_incomes_form_regions():
    simulation, _ = island(300, 200)
    medians = simulation.truth.query("measure == 'median' and period == 21")["value"].to_numpy()
    one, other = simulation.data.adjacency.nonzero()
    assert np.corrcoef(medians[one], medians[other])[0, 1] > 0.7
