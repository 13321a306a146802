"""Things slide over the flush seams of a surface made of parts, and are still stopped by its real edges."""

from itertools import product

import numpy as np
import pytest
from validation.gradients import slopes, with_all_parameters
from validation.rigs import SHAPES, box, coast, copies, make_scene


def slab(x, y, length, width, mesh=False):
    if not mesh:
        return box(length, width, 0.05, position=[x, y, -0.025])
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) * [length, width, 0.05] + [x, y, -0.025]
    return {"mesh": {"vertices": corners.tolist()}}


def quarters(mesh=False, size=0.6):
    return [slab(x, y, size, size, mesh) for x, y in product((-0.3, 0.3), repeat=2)]


TABLES = {
    "whole": [[slab(0, 0, 1.2, 1.2)]],
    "boxes": [quarters()],
    "meshes": [quarters(mesh=True)],
    "overlapping": [quarters(size=0.61)],
    "hairline cracks": [quarters(size=0.5998)],
    "separate bodies": [[quarter] for quarter in quarters()],
}


def on_table(table, shape):
    bodies = {"thing": {"shape": SHAPES[shape], "mass": 0.3, "friction": 0.2, "position": [0, 0, 0.05]}}
    bodies |= {
        f"part{k}": {"shape": part, "free": [], "friction": 0.2} for k, part in enumerate(TABLES[table])
    }
    return make_scene(bodies)


def slides(scene, count=24):
    """From 15 cm off the table's middle, over it or close by."""
    rng, start = np.random.default_rng(0), copies(scene, count)
    heading, yaw = rng.uniform(-np.pi, np.pi, (2, count))
    heading[:4], yaw[:4] = np.arange(4) * np.pi / 2, 0
    way = np.column_stack([np.cos(heading), np.sin(heading)])
    start[:, 0, :2] = -0.15 * way + rng.uniform(-0.05, 0.05, (count, 2)) * (np.arange(count) % 2)[:, None]
    start[:, 0, 5], start[:, 0, 6], start[:, 0, 7:9] = np.sin(yaw / 2), np.cos(yaw / 2), 1.1 * way
    return start


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("table", list(TABLES)[1:])
def test_a_thing_slides_over_seams_as_over_one_slab(table, shape):
    whole, parts = (
        coast(s, 0.4, slides(s))[:, :, 0] for s in (on_table("whole", shape), on_table(table, shape))
    )
    assert np.linalg.norm((parts - whole)[:, -1, :2], axis=1).max() < 0.002  # of 0.3 m
    assert np.abs(parts - whole)[..., 2].max() < 5e-4


def test_a_box_that_lands_on_its_edge_in_a_seam_does_not_sink_in():
    scene = on_table("boxes", "box")
    start = copies(scene, 1)
    start[0, 0, :7] = [0, 0.3, 0.1, 0, np.sin(0.475), 0, np.cos(0.475)]
    assert coast(scene, 2, start, {"thing.mass": 3})[0, :, 0, 2].min() > 0.048


@pytest.mark.parametrize("shape", ["box", "cylinder", "sphere"])
@pytest.mark.parametrize("height", [0.1, 0.006])
def test_a_wall_that_stands_on_a_seam_still_stops_things(shape, height):
    table = [*quarters(), box(0.05, 1.2, height, position=[0.025, 0, height / 2])]
    thing = {"shape": SHAPES[shape], "mass": 0.3, "position": [-0.1, 0, 0.05], "velocity": [0.2, 0, 0]}
    scene = make_scene(
        {"thing": thing | {"friction": 0}, "table": {"shape": table, "free": [], "friction": 0}}
    )
    assert coast(scene, 1)[0, :, 0, 0].max() < -0.015


@pytest.mark.parametrize("shape", ["box", "cylinder", "sphere"])
def test_gradients_across_a_seam_are_those_of_finite_differences(shape):
    scene = on_table("boxes", shape)
    start = coast(scene, 0.04, slides(scene)[5:13])[:, -1]
    for found in slopes(scene, with_all_parameters(scene, start, np.zeros((8, 30, 0)))).values():
        assert np.median(found.error) < 1e-3
