"""Every kind of shape against every other."""

import numpy as np
import pytest
from validation import gradients, pairings
from validation.rigs import PLANE, SHAPES, box, coast, make_scene

from svdro_warp.physics import Simulator

FLAT_TOPPED = ["plane", "box", "cylinder", "mesh", "compound"]
ROUND = {"sphere", "capsule", "plane"}  # nothing of theirs meets another shape edge to edge


@pytest.mark.parametrize("lower", FLAT_TOPPED)
@pytest.mark.parametrize("upper", SHAPES)
def test_a_shape_rests_on_another(upper, lower):
    support = {"shape": PLANE, "free": []} if lower == "plane" else {"shape": SHAPES[lower], "mass": 1.0}
    bodies = {
        "upper": {"shape": SHAPES[upper], "mass": 0.3, "position": [0, 0, 0.15]},
        "lower": support | {"position": [0, 0, 0.05]},
    }
    states = coast(make_scene(bodies, ground={}), 1.5)[0]
    assert np.abs(states[..., :3] - states[0, :, :3]).max() < 0.002
    assert np.abs(states[-1, :, 7:10]).max() < 0.003


@pytest.mark.parametrize(("first", "second"), pairings.PAIRS)
def test_shapes_in_any_pose_touch_where_mujoco_says(first, second):
    gaps = np.abs(pairings.resting_gaps(first, second, 32))
    assert np.median(gaps) < 0.001
    assert gaps.max() < (0.001 if ROUND & {first, second} else 0.005)


@pytest.mark.parametrize(("first", "second"), pairings.PAIRS)
def test_a_fast_body_does_not_pass_through(first, second):
    assert 0 < pairings.deepest_impact(first, second, 3.0) < 0.015


@pytest.mark.parametrize(("first", "second"), pairings.FREE_PAIRS)
def test_a_collision_conserves_linear_and_angular_momentum(first, second):
    scene, start = pairings.collision(first, second)
    assert (coast(scene, 0.3, start)[:, -1, 1, 9] < -0.02).all()  # they did collide
    assert pairings.momentum_error(first, second) < 1e-4


@pytest.mark.parametrize(("first", "second"), pairings.PAIRS)
def test_a_collision_has_the_gradient_of_finite_differences(first, second):
    scene, start = pairings.collision(first, second, speed=2.0)
    inputs = {"state": start, "controls": np.zeros((16, 20, 0)), "first.com_x": np.full(16, 0.01)}
    # An impact magnifies a difference a thousandfold, so a coarser step straddles kinks.
    for slopes in map(gradients.slopes(scene, inputs, step=1e-9).get, ("state", "first.com_x")):
        assert np.abs(slopes.numerical).min() > 0
        assert slopes.error.max() < 1e-3


def test_a_row_of_equal_boxes_is_pushed_along_as_one():
    cube = {"shape": box(0.1, 0.1, 0.1), "mass": 0.5, "friction": 0.2}
    bodies = {f"cube{k}": cube | {"position": [0.1 * k, 0, 0.05]} for k in range(3)}
    bodies["cube0"]["force_limit"] = {"x": 10}
    sim = Simulator(make_scene(bodies, ground={"friction": 0.2}))
    final = sim.rollout(sim.initial_state(), np.full((1, 100, 1), 5.0)).numpy()[0, -1]
    assert final[:, 7] == pytest.approx(0.5 * (5.0 / 1.5 - 0.2 * 9.81), rel=0.03)
    assert np.diff(final[:, 0]) == pytest.approx(0.1, abs=5e-4)
    assert np.abs(final[:, 1]).max() < 0.003
