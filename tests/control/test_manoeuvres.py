"""A pusher finds its way round bodies of any shape."""

import numpy as np
import pytest
from control.small_scenes import closed_loop, distance, load

import svdro_warp as sv
from svdro_warp.control.manoeuvres.road_map import stations_of
from svdro_warp.control.pushing.footprints import STATIONS
from svdro_warp.scene.geometry import signed_distance

WEDGE = [[x, y, z] for x, y in [(0.06, 0), (-0.06, 0.12), (-0.06, -0.12)] for z in (-0.03, 0.03)]
SHAPES = {
    "box": {"box": {"size": [0.12, 0.24, 0.06]}},
    "disc": {"cylinder": {"radius": 0.07, "height": 0.06}},
    "wedge": {"mesh": {"vertices": WEDGE}},
    "U round the finger": [
        {"box": {"size": [0.06, 0.24, 0.06]}},
        *({"box": {"size": [0.14, 0.04, 0.06]}, "position": [0.1, y, 0]} for y in (-0.1, 0.1)),
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_finger_finds_a_side_from_which_to_push(shape):
    states, _ = closed_loop(sv.Controller(load("brick", {"bodies.brick.shape": SHAPES[shape]})), 40)
    assert distance(states[-1], (0.25, 0)) < 0.1


def test_noise_alone_does_not_get_it_there():
    states, _ = closed_loop(sv.Controller(load("brick", {"controller.servo.manoeuvres": []})), 40)
    assert distance(states[-1], (0.25, 0)) > 0.2


def test_manoeuvres_follow_a_new_goal():
    controller = sv.Controller(load("brick"))
    controller.set_goal(sv.Goal(body="brick", position=(0, 0.25)))
    assert distance(closed_loop(controller, 40)[0][-1], (0, 0.25)) < 0.1


@pytest.mark.parametrize("shape", SHAPES)
def test_every_way_on_the_road_map_arrives_without_touching(shape):
    shapes, radius = load("brick", {"bodies.brick.shape": SHAPES[shape]}).bodies[0].shapes, 0.025
    outline = stations_of(shapes, (0.0, 0.0, 0.0, 1.0), 0.0, radius)
    assert signed_distance(shapes, outline.touching) == pytest.approx(radius, rel=0.05)
    here, target = np.indices((STATIONS, STATIONS)).reshape(2, -1)
    hops = set()
    for _ in range(STATIONS):
        there = outline.next_hop[here, target]
        hops |= set(zip(here.tolist(), there.tolist(), strict=True))
        here = there
    assert (here == target).all()
    starts, ends = outline.clear[np.transpose(list(hops))]
    assert signed_distance(shapes, np.linspace(starts, ends, 20).reshape(-1, 3)).min() > radius


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"controller.servo.manoeuvres": ["brik"]}, "Did you mean 'brick'"),
        ({"bodies.finger.position": [0.1, 0, 0.5]}, "at a height to touch"),
    ],
)
def test_manoeuvres_that_cannot_be_made_are_refused(overrides, complaint):
    with pytest.raises(sv.SceneError, match=f"controller.servo.manoeuvres: .*{complaint}"):
        sv.Controller(load("brick", overrides))
