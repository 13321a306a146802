"""Footprints and shortest ways, against shapely and closed forms."""

import numpy as np
import pytest
import shapely
from scipy.ndimage import map_coordinates
from scipy.sparse.csgraph import dijkstra

from svdro_warp.control.manoeuvres.road_map import next_hops
from svdro_warp.control.pushing.footprints import DistanceField, as_pairs, corners_of, footprint, shadows
from svdro_warp.control.pushing.strokes import arc
from svdro_warp.control.pushing.ways import STEP_LENGTHS, Grid, Ways
from svdro_warp.scene.model import Shape

FRAME = [
    Shape("box", (x, y, 0), size=size)
    for x, y, size in [
        (0.04, 0, (0.02, 0.1, 0.04)),
        (-0.04, 0, (0.02, 0.1, 0.04)),
        (0, 0.04, (0.1, 0.02, 0.04)),
        (0, -0.04, (0.1, 0.02, 0.04)),
    ]
]
RING = shapely.box(-0.05, -0.05, 0.05, 0.05) - shapely.box(-0.03, -0.03, 0.03, 0.03)


@pytest.fixture(scope="module")
def field():
    return footprint(shadows([corners_of(shape, np.eye(3)) for shape in FRAME], -1, 1), 0.04, 0.002)


def distance_to_ring(points):
    return shapely.distance(RING, shapely.points(as_pairs(points)))


def test_a_footprint_measures_as_shapely_does(field):
    points = np.random.default_rng(0).uniform(-0.085, 0.085, (500, 2)) @ [1, 1j]
    assert field(points).clip(0) == pytest.approx(distance_to_ring(points), abs=7e-4)


def test_stations_touch_the_body_outside_and_in_its_hole(field):
    points, normals = field.stations(0.01)
    assert distance_to_ring(points) == pytest.approx(0.01, abs=5e-4)
    assert (distance_to_ring(points + 0.003 * normals) > 0.0115).all()
    assert (np.abs(points) < 0.03).any()
    assert (np.abs(field.outline(0.01, 64, holes=False)) > 0.05).all()


def test_a_shadow_is_cast_by_the_part_between_two_heights():
    pyramid = np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0), (0, 0, 1)], dtype=float)
    (polygon,) = shadows([pyramid], 0.25, 0.5)
    assert shapely.Polygon(as_pairs(polygon)).area == pytest.approx(1.5**2)
    assert shadows([pyramid], 1.1, 2) == []


def test_a_curved_stroke_follows_a_circle():
    ends = arc(np.array([[1.0, 0, np.pi / 2, 1.0], [1.0, 0, np.pi / 2, 0.0]]), np.array([np.pi / 2, np.pi]))
    assert ends == pytest.approx(np.array([[1j, -1], [1 + 0.5j * np.pi, 1 + 1j * np.pi]]))


def test_the_cheapest_way_goes_round_a_wall():
    grid = Grid(np.array([-5.0, -5.0]), np.array([5.0, 5.0]), 1.0, 0j)
    wall = (grid.points.real == 0) & (grid.points.imag < 3)
    ways = Ways((1 + 1e3 * wall)[..., None] * STEP_LENGTHS, grid.nodes(3 + 0j)[None])
    assert ways.costs[*grid.nodes(-3 + 0j)] == pytest.approx(6 * np.sqrt(2))
    assert 3j in grid.points[ways.from_node(grid.nodes(-3 + 0j))]


def test_hops_follow_a_chain_and_go_straight_where_there_is_none():
    lengths = np.full((4, 4), np.inf)
    lengths[0, 1] = lengths[1, 0] = lengths[1, 2] = lengths[2, 1] = 1.0
    assert next_hops(lengths)[0].tolist() == [0, 1, 1, 3]


def test_hops_add_up_to_dijkstras_distances():
    rng = np.random.default_rng(0)
    places = rng.uniform(size=40) + 1j * rng.uniform(size=40)
    apart = np.abs(places[:, None] - places)
    hops, shortest = next_hops(np.where(apart < 0.35, apart, np.inf)), dijkstra(apart * (apart < 0.35))
    rest = shortest[hops, np.arange(40)]
    np.testing.assert_allclose(np.take_along_axis(apart, hops, axis=1) + rest, shortest, atol=1e-6)


def test_a_field_is_bilinear_up_to_its_far_corner():
    rng = np.random.default_rng(0)
    field = DistanceField(np.zeros(2), np.ones(2), rng.normal(size=(5, 7)))
    x, y = np.append(rng.uniform(0, 4, 50), [0, 4, 4]), np.append(rng.uniform(0, 6, 50), [0, 0, 6])
    np.testing.assert_allclose(field(x + 1j * y), map_coordinates(field.values, [x, y], order=1))
