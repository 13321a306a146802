"""Turning an object over, and moving a joint, in closed loop and judged on the true states."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.scene.joints import joint_state


def run(name, overrides=None, **options):
    record = sv.run_trial(sv.load_scene(name, overrides), **options)
    return record.summary, record.trajectory.states


@pytest.mark.filterwarnings("error::svdro_warp.estimation.MeasurementWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_an_arm_turns_a_box_over_and_places_it_without_doubting_its_prior(seed):
    summary, states = run("arm_pose", plant="mujoco", seed=seed)
    assert summary.outcome == "reached"
    assert (Rotation.from_quat(states[-1, 1, 3:7]) * Rotation.from_quat([-1, 0, 0, 1])).magnitude() < 0.1
    np.testing.assert_allclose(states[-1, 1, :3], [0.5, 0.1, 0.04], atol=0.02)


def test_a_goal_at_another_height_lays_a_box_down():
    goal = {"body": "block", "position": [0.5, 0.1, 0.03], "tolerance": {"position": 0.02}}
    summary, states = run("arm_pose", {"task.goals": [goal]})
    assert summary.outcome == "reached" and states[-1, 1, 2] < 0.041


@pytest.mark.parametrize(("name", "goal", "within"), [("arm_door", 1, 0.05), ("arm_drawer", 0.12, 0.005)])
def test_an_arm_leaves_a_joint_at_its_goal(name, goal, within):
    summary, states = run(name, plant="mujoco")
    assert summary.outcome == "reached"
    assert joint_state(sv.load_scene(name).bodies, 1, states[-1])[0] == pytest.approx(goal, abs=within)


def test_a_door_is_opened_and_then_shut():
    goals = [{"body": "door", "joint": angle} for angle in (1, 0.1)]
    assert run("arm_door", {"task.goals": goals})[0].outcome == "reached"


@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        ("arm_drawer", {"truth.parameters": {"drawer.joint_friction": 500}}, "too_heavy"),
        ("arm_door", {"bodies.door.position": [1.2, 0, 0.07]}, "out_of_reach"),
        (
            "arm_pose",
            {"bodies.block.free": ["x", "y", "z", "yaw"], "uncertain": None, "truth": None},
            "on_another_side",
        ),
    ],
)
def test_what_no_poke_can_do_ends_soon_with_its_cause(name, overrides, cause):
    summary, _ = run(name, overrides)
    assert summary.outcome == cause and summary.duration < 20
