"""The failures that a scene need not write."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import has_failed

LYING = {"bodies.bottle.orientation": [1, 0, 0, 1], "bodies.bottle.position.2": 0.29}
TABLE = {
    "ground": {},
    "bodies": {
        "table": {"shape": {"box": {"size": [0.6, 0.5, 0.4]}}, "position": [0, 0, 0.2], "free": []},
        "box": {"shape": {"box": {"size": [0.08, 0.06, 0.04]}}, "position": [0, 0, 0.42], "mass": 0.3},
    },
    "format": 1,
}


def failures_met(scene, *, roll=0.0, drop=0.0, shift=0.0):
    state = scene.initial_state()
    state[1, :3] += shift, 0, -drop
    state[1, 3:7] = (Rotation.from_euler("x", roll) * Rotation.from_quat(state[1, 3:7])).as_quat()
    seen = scene.body_names, state, rotation_matrix(state[:, 3:7])
    return [name for name, failure in scene.task.failures.items() if has_failed(failure, *seen)]


def test_a_load_fails_past_its_tipping_angle_or_below_its_tray():
    scene, tipping = sv.load_scene("serve", {"task.failures": None}), np.arctan(0.03 / 0.1)
    assert failures_met(scene, roll=tipping - 0.01, drop=0.09) == []
    assert failures_met(scene, roll=tipping + 0.01) == ["bottle_tipped"]
    assert failures_met(scene, drop=0.11) == ["bottle_fell"]


def test_a_load_is_lost_at_the_rim_of_its_tray_unless_it_is_to_be_handed_on():
    scene = sv.load_scene("serve", {"task.failures": None})
    rim = scene.bodies[0].shapes[0].size[0] / 2
    assert failures_met(scene, shift=rim - 0.001) == []
    assert failures_met(scene, shift=rim + 0.001) == ["bottle_fell"]
    shelf = {"shape": {"box": {"size": [0.2, 0.2, 0.02]}}, "position": [0.5, 0.3, 0.25], "free": []}
    onto_it = {"task.failures": None, "bodies.shelf": shelf, "task.goals.0.body": "bottle"}
    assert failures_met(sv.load_scene("serve", onto_it), shift=rim + 0.001) == []


def test_a_load_tips_from_the_side_that_it_starts_on_unless_it_rolls():
    carton = {"bodies.bottle.shape": {"cylinder": None, "box": {"size": [0.06, 0.06, 0.2]}}}
    scene = sv.load_scene("serve", {"task.failures": None} | LYING | carton)
    assert failures_met(scene) == [] and failures_met(scene, roll=np.pi / 2) == ["bottle_tipped"]
    assert list(sv.load_scene("serve", {"task.failures": None} | LYING).task.failures) == ["bottle_fell"]


def test_what_a_scene_writes_takes_their_place():
    assert list(sv.load_scene("serve").task.failures) == ["tipped", "slid"]
    assert list(sv.load_scene("serve", {"task.failures.slid": None}).task.failures) == [
        "tipped",
        "bottle_fell",
    ]


@pytest.mark.parametrize(
    ("goal", "met"),
    [([0.2, 0.1], ["box_fell"]), ([0.5, 0], []), ([0.2, 0.1, 0.42], ["box_fell"]), ([0.5, 0, 0.02], [])],
)
def test_an_object_may_leave_its_table_only_for_a_goal_that_is_lower(goal, met):
    scene = sv.load_scene(TABLE | {"task": {"goals": [{"body": "box", "position": goal}]}})
    assert failures_met(scene, roll=2.0) == [] and failures_met(scene, drop=0.4) == met
