import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.referee import Referee
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.format.sections import Failure, Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import goal_errors, has_failed

AT_GOAL, AWAY, OFF = 0.1, 0.0, 0.9
LIMITS = {"task.failures": {"off": {"body": "puck", "beyond": [0.5, 0.5]}}}
REPEAT = {**LIMITS, "task.repeat": True, "task.goal_time_limit": 0.5}


def judged(scene, *stretches):
    """The referee after the puck has been at each (x, number of steps) in turn, in windows of ten."""
    xs = np.concatenate([np.full(steps, x) for x, steps in stretches])
    states = np.tile(scene.initial_state(), (len(xs), 1, 1))
    states[:, 0, 0] = xs
    referee = Referee(scene, 1)
    for start in range(0, len(xs), 10):
        if not referee.outcome[0]:
            referee.judge(states[None, start : start + 10])
    return referee


def test_a_goal_is_reached_when_it_has_held_for_the_whole_hold(puck):
    assert judged(puck(), (AWAY, 3), (AT_GOAL, 20)).outcome[0] == ""  # 20 samples span 95 ms
    referee = judged(puck(), (AWAY, 3), (AT_GOAL, 40))
    assert (referee.outcome[0], referee.step[0]) == ("reached", 24)


def test_one_step_outside_restarts_the_hold(puck):
    assert judged(puck(), (AT_GOAL, 14), (AWAY, 1), (AT_GOAL, 40)).arrival_step[0] == 36


@pytest.mark.parametrize(("steps_at_goal", "outcome", "end"), [(20, "off", 21), (21, "reached", 21)])
def test_the_earlier_of_an_arrival_and_a_failure_decides(puck, steps_at_goal, outcome, end):
    referee = judged(puck(LIMITS), (AT_GOAL, steps_at_goal), (OFF, 20))
    assert (referee.outcome[0], referee.step[0]) == (outcome, end)


def test_an_arrival_after_the_time_limit_does_not_count(puck):
    referee = judged(puck({"task.time_limit": 0.11}), (AWAY, 3), (AT_GOAL, 40))
    assert (referee.outcome[0], referee.step[0], referee.reached[0]) == ("time_limit", 22, 0)


@pytest.mark.parametrize("name", ["reached", "time_limit", ""])
def test_a_failure_cannot_pass_for_another_outcome(puck, name):
    with pytest.raises(SceneError, match="another outcome"):
        Referee(puck({"task.failures": {name: LIMITS["task.failures"]["off"]}}), 1)


def test_goals_count_only_in_order(puck):
    goals = [{"body": "puck", "position": [x, 0]} for x in (AT_GOAL, AWAY)]
    scene = puck({"task.goals": goals})
    assert judged(scene, (AWAY, 50), (AT_GOAL, 50)).outcome[0] == ""
    referee = judged(scene, (AT_GOAL, 50), (AWAY, 50))
    assert (referee.outcome[0], referee.reached[0], referee.attempted(0)) == ("reached", 2, 2)


@pytest.mark.parametrize(
    ("stretches", "reached", "attempted", "success"),
    [
        ([(AT_GOAL, 30), (AWAY, 20), (AT_GOAL, 30), (AWAY, 120)], 2, 3, True),  # one overdue, one cut off
        ([(AWAY, 110), (AT_GOAL, 30), (AT_GOAL, 30), (AWAY, 30)], 1, 2, True),  # late earns nothing
        ([(AT_GOAL, 30), (OFF, 10)], 1, 2, False),
        ([(AWAY, 200)], 0, 2, False),
    ],
)
def test_placements_of_a_repeating_task(puck, stretches, reached, attempted, success):
    referee = judged(puck({**REPEAT, "task.time_limit": 1.0}), *stretches)
    assert (referee.reached[0], referee.attempted(0), referee.succeeded[0]) == (reached, attempted, success)


def test_a_relative_goal_turns_with_its_frame_and_yaw_wraps():
    states = np.zeros((2, 13))
    states[0, :7] = [1, 2, 0, *Rotation.from_euler("z", np.pi / 2).as_quat()]
    states[1, :7] = [1, 2.3, 0.5, *Rotation.from_euler("z", np.pi / 2 + 3.13).as_quat()]
    rotations = rotation_matrix(states[:, 3:7])
    goal = Goal(body="cup", relative_to="tray", point=(0, 0, -0.1), position=(0.3, 0), yaw=-3.13)
    distance, angle, holds = goal_errors(goal, load_scene("tray_cup"), states, rotations)
    assert holds and (distance, angle) == pytest.approx((0, 2 * np.pi - 6.26))
    with_height = goal.model_copy(update={"position": (0.3, 0, 0)})
    assert goal_errors(with_height, load_scene("tray_cup"), states, rotations)[0] == pytest.approx(0.4)


def test_tilt_spoils_a_goal_and_then_fails():
    states = np.zeros((3, 2, 13))
    states[..., 3:7] = Rotation.from_euler("xz", [[0.04, 1], [0.06, 2], [0.4, 3]]).as_quat()[:, None]
    rotations = rotation_matrix(states[..., 3:7])
    goal = Goal(body="cup", position=(0, 0), tolerance={"tilt": 0.05})
    _, angle, holds = goal_errors(goal, load_scene("tray_cup"), states, rotations)
    np.testing.assert_allclose(angle, [0.04, 0.06, 0.4])
    assert holds.tolist() == [True, False, False]
    assert has_failed(Failure(body="cup", tilt_over=0.35), ["cup"], states, rotations).tolist() == [0, 0, 1]


@pytest.mark.parametrize("placed", [(0, 0), (np.pi / 2, 0.4), (np.pi, -2.0)])
@pytest.mark.parametrize(("roll", "holds"), [(0, True), (0.2, True), (np.pi / 2, False), (np.pi, False)])
def test_a_yaw_means_the_side_that_the_scene_stands_the_body_on(placed, roll, holds):
    written = {"bodies.block.orientation": Rotation.from_euler("xz", placed).as_quat()}
    scene = load_scene("pusht", written | {"bodies.block.position": [0, 0, 1]})
    goal, state = scene.task.goals[0], scene.initial_state()
    state[0, :7] = [*goal.position, 0, *Rotation.from_euler("xz", [placed[0] + roll, goal.yaw]).as_quat()]
    _, angle, held = goal_errors(goal, scene, state, rotation_matrix(state[:, 3:7]))
    assert held == holds and angle == pytest.approx(0 if holds else roll, abs=1e-6)


def test_an_orientation_is_judged_by_the_whole_turn():
    scene, wanted = load_scene("pusht"), Rotation.from_euler("xyz", [1, 2, 3])
    goal = Goal(body="block", position=(0, 0), orientation=wanted.as_quat(), tolerance={"orientation": 0.2})
    states = np.tile(scene.initial_state(), (2, 1, 1))
    states[:, 0, 3:7] = (Rotation.from_rotvec([[0.19, 0, 0], [0, 0.15, 0.2]]) * wanted).as_quat()
    _, angle, holds = goal_errors(goal, scene, states, rotation_matrix(states[..., 3:7]))
    assert holds.tolist() == [True, False] and angle == pytest.approx([0.19, 0.25])


def test_a_tilt_can_be_of_any_axis_and_from_another_body():
    states = np.zeros((2, 13))
    states[:, 3:7] = Rotation.from_euler("x", [[0.3], [0.4 + np.pi / 2]]).as_quat()
    seen = ["tray", "cup"], states, rotation_matrix(states[:, 3:7])
    for keys, tilt in [({}, 0.4), ({"tilt_from": "tray"}, 0.1)]:
        failures = [Failure(body="cup", up=(0, 2, 0), tilt_over=tilt + x, **keys) for x in (-0.01, 0.01)]
        assert [has_failed(failure, *seen) for failure in failures] == [True, False]
