"""Other sides, joints, several fingers and strikes, in closed loop and judged on the true states."""

import numpy as np
import pytest
import warp as wp
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.control.pushing.pokes import PokeModel
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.estimation.screening import Screen
from svdro_warp.experiment.truth import draw_truth
from svdro_warp.scene.geometry.equal_turns import equal_turns
from svdro_warp.scene.joints import joint_state
from svdro_warp.scene.model import Shape

AS_PLACED = {"truth.start.block.any_side": False}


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
    summary, states = run("arm_pose", {"task.goals": [goal]} | AS_PLACED)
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


def gaps_between(states, one, other):
    return np.linalg.norm(states[:, one, :2] - states[:, other, :2], axis=1) - 0.02


@pytest.mark.parametrize("seed", [0, 1])
def test_two_fingers_move_what_neither_can_and_keep_apart(seed):
    summary, states = run("two_fingers", plant="mujoco", seed=seed)
    assert summary.outcome == "reached" and gaps_between(states, 0, 1).min() > 0
    assert (np.ptp(states[:, :2, 1], axis=0) > 0.1).all()


def test_two_fingers_that_start_on_the_wrong_sides_go_round_each_other():
    starts = {"bodies.left.position": [0.5, 0.1, 0.03], "bodies.right.position": [0.5, 0.16, 0.03]}
    summary, states = run("two_fingers", starts | {"task.goals.0.yaw": 0.4})
    assert summary.outcome == "reached" and gaps_between(states, 0, 1).min() > 0


LIGHT = {
    "bodies.box.shape.box.size": [0.08, 0.06, 0.04],
    "bodies.box": {"mass": 0.3, "position": [0.5, -0.12, 0.02]},
    "uncertain.box.mass": None,
}


def test_a_second_finger_takes_what_the_first_cannot_reach():
    short = {"bodies.left.drive.workspace.x": [0.2, 0.36]}
    summary, states = run("two_fingers", LIGHT | short)
    assert summary.outcome == "reached" and gaps_between(states, 0, 1).min() > 0


def test_two_tools_with_goals_of_their_own_change_places_without_touching():
    goals = [{"body": "left", "position": [0.65, -0.25]}, {"body": "right", "position": [0.35, -0.25]}]
    summary, states = run("two_fingers", {"task.goals": goals, "task.together": True, "task.time_limit": 10})
    assert summary.outcome == "reached"
    assert np.linalg.norm(states[:, 0, :3] - states[:, 1, :3], axis=1).min() > 0.02


def free_finger(shape, height, goal, **more):
    block = {"shape": shape, "position": [0.5, -0.12, height]}
    goals = [{"body": "block", **goal}]
    return {"arms": None, "bodies.block.shape": None, "bodies.block": block, "task.goals": goals} | more


CENTRED = {"uncertain.block.com_x": None, "uncertain.block.com_y": None}


def test_a_ball_is_left_at_its_place():
    scene = free_finger({"sphere": {"radius": 0.035}}, 0.035, {"position": [0.55, 0.1]}, **CENTRED)
    summary, _ = run("arm_pusht", scene | {"contacts.floor.rolling_friction": 0.001}, plant="mujoco")
    assert summary.outcome == "reached"


def test_a_puck_is_struck_to_a_goal_beyond_reach():
    goal = {"position": [0.55, 0.45], "tolerance": {"position": 0.04}}
    scene = free_finger({"cylinder": {"radius": 0.035, "height": 0.03}}, 0.015, goal, **CENTRED)
    scene["bodies.finger.drive"] = {"speed": 1.5, "acceleration": 12, "workspace": {"y": [-0.35, 0.1]}}
    scene |= {"uncertain.floor.friction.uniform": [0.1, 0.3], "truth.parameters.floor.friction": 0.14}
    runs = [run("arm_pusht", scene, seed=seed) for seed in range(5)]  # a miss cannot be made good
    assert sum(summary.success for summary, _ in runs) >= 3
    assert all(summary.position_error < 0.08 and states[:, 0, 1].max() < 0.101 for summary, states in runs)


def test_a_tilt_tolerance_stands_a_box_up():
    goal = {"body": "block", "position": [0.5, 0.1], "tolerance": {"position": 0.02, "tilt": 0.1}}
    lying = {"position": [0.5, -0.1, 0.04], "orientation": [0.7071068, 0, 0, 0.7071068]}
    summary, states = run("arm_pose", {"task.goals": [goal], "bodies.block": lying, "arms": None} | AS_PLACED)
    assert summary.outcome == "reached" and states[-1, 1, 2] == pytest.approx(0.06, abs=0.002)


def test_a_door_with_no_friction_turns_about_its_origin_and_is_left_at_rest():
    door = {"joint": None, "free": ["yaw"]}
    goal = {"body": "door", "position": [0.38, -0.1], "yaw": 1.0}
    scene = {
        "bodies.door": door,
        "uncertain": None,
        "task.goals": [goal],
        "arms": None,
        "contacts.tip.friction": 0.5,
    }
    summary, states = run("arm_door", scene, plant="mujoco")
    assert summary.outcome == "reached" and np.ptp(states[:, 1, :2], axis=0).max() < 1e-6


def test_the_rod_keeps_clear_of_an_overhang():
    base = {"box": {"size": [0.1, 0.1, 0.05]}, "position": [0, 0, 0.025]}
    shelf = {"box": {"size": [0.05, 0.13, 0.01]}, "position": [0, -0.015, 0.055]}
    scene = free_finger([base, shelf], 0.0, {"position": [0.5, 0.1], "tolerance": {"position": 0.02}})
    del scene["arms"]
    summary, states = run("arm_pusht", scene | {"truth.start": None}, plant="mujoco")
    assert summary.outcome == "reached"
    rod = Rotation.from_quat(states[:, 1, 3:7]).inv().apply(states[:, 0, :3] - states[:, 1, :3])
    beside = np.linalg.norm((np.abs(rod[:, :2] - [0, -0.015]) - [0.025, 0.065]).clip(0), axis=1)
    assert beside[rod[:, 2] < 0.05].min() > 0.004


def test_a_long_object_whose_sides_bulge_is_pushed_above_the_bulge():
    base = {"box": {"size": [0.16, 0.05, 0.03]}, "position": [0, 0, 0.015]}
    bulge = {"box": {"size": [0.16, 0.061, 0.03]}, "position": [0, 0, 0.045]}
    scene = free_finger([base, bulge], 0.0, {"position": [0.5, 0.1], "tolerance": {"position": 0.02}})
    del scene["arms"]
    summary, states = run("arm_pusht", scene | {"truth.start": None}, plant="mujoco")
    moving = np.linalg.norm(states[:, 1, 7:9], axis=1) > 0.02
    assert summary.outcome == "reached" and np.median(states[moving, 0, 2]) > 0.02


def test_the_roll_of_a_can_that_is_to_be_turned_is_not_taken_for_a_trackers_flip():
    can = {"bodies.block.shape": {"box": None, "cylinder": {"radius": 0.03, "height": 0.12}}}
    scene = sv.load_scene("arm_pose", can)
    screen = Screen(scene, scene.bodies[1])
    for frame, angle in enumerate([0, 0, 0.9, 1.8, 2.2, 2.2]):
        pose = [0.5, -0.1, 0.06 + 1e-4 * frame, *Rotation.from_euler("z", angle).as_quat()]
        assert screen(frame / 30, np.array([*pose, *[np.nan] * 6]))[:7] == pytest.approx(pose)


@pytest.mark.parametrize(
    ("shapes", "count"),
    [
        ([Shape("box", size=(0.06, 0.08, 0.12))], 4),
        ([Shape("box", (1, 2, 3), size=(0.1, 0.1, 0.1))], 24),
        ([Shape("box", size=(0.2, 0.05, 0.04)), Shape("box", (0, -0.1, 0), size=(0.05, 0.15, 0.04))], 2),
    ],
)
def test_equal_turns_are_the_shapes_group(shapes, count):
    assert len(np.unique(equal_turns(tuple(shapes))[0].round(3) + 0.0, axis=0)) == count


def test_a_symmetric_goal_is_met_on_the_nearest_equal_side():
    upside_down = {"task.goals.0.orientation": [1, 0, 0, 0], "task.goals.0.symmetric": True}
    summary, states = run("arm_pose", upside_down | AS_PLACED | {"truth.start.block.yaw": [2.8, 2.8]})
    turn = Rotation.from_quat(states[:, 1, 3:7])
    assert summary.outcome == "reached" and turn.apply([0, 0, 1])[:, 2].min() > 0.9
    assert turn[-1].apply([1, 0, 0])[0] < -np.cos(0.1)


def test_the_box_starts_at_rest_on_each_side_but_its_goals():
    scene, heights = sv.load_scene("arm_pose"), {}
    for seed in range(40):
        state = draw_truth(scene, seed).state[1]
        heights[tuple(Rotation.from_quat(state[3:7]).inv().apply([0, 0, 1]).round(4))] = round(state[2], 6)
    assert heights == {(1, 0, 0): 0.03, (-1, 0, 0): 0.03, (0, -1, 0): 0.04, (0, 0, 1): 0.06, (0, 0, -1): 0.06}


def test_a_box_that_will_not_turn_over_is_left_at_its_goals_place():
    upright = {"bodies.block.free": ["x", "y", "z", "yaw"], "uncertain": None, "truth": None}
    summary, states = run("arm_pose", upright)
    assert summary.outcome == "on_another_side"
    np.testing.assert_allclose(states[-1, 1, :2], [0.5, 0.1], atol=0.02)


def poke_model(scene):
    model = PokeModel(Tabletop(scene, wp.zeros((6, 0))), 1)
    model.set_rows(np.tile(model.doubts.stated, (6, 1)), np.random.default_rng(0))
    model.begin_from(model.table.state)
    model.find_free()
    return model


@pytest.mark.parametrize("friction", [3, 12, 24])
def test_a_fingers_strain_is_its_share_of_the_drives_force(friction):
    known = {"uncertain": None, "truth": None, "bodies.drawer.mass": 0.3}
    scene = sv.load_scene("arm_drawer", known | {"bodies.drawer.joint.friction": friction})
    model = poke_model(scene)
    axis = Rotation.from_quat(scene.bodies[1].orientation).apply(scene.bodies[1].joint.axis)
    spot = model.free[0][(model.normals[model.free[0]] @ axis).argmin()]
    ways, ones = np.tile(axis, (192, 1, 1)), np.ones(192)
    pokes = model.feasible(np.full((192, 1), spot), ways, ways, 0.05 * ones[:, None], 0.1 * ones, ones)
    paths = model.paths(pokes, model.entries(pokes.spots))
    assert 30 * model.strains(paths, model.roll(paths))[0, 0] == pytest.approx(friction, abs=1.5)


def test_a_slender_box_is_stood_on_end_on_a_floor_too_slippery_to_tip_it_from_behind():
    upright = {"position": [0.5, 0.0], "tolerance": {"position": 0.02, "tilt": 0.1}}
    scene = free_finger({"box": {"size": [0.03, 0.04, 0.1]}}, 0.015, upright) | AS_PLACED
    scene["bodies.block"]["orientation"] = [0, 0.7071068, 0, 0.7071068]
    slippery = {"truth.parameters.floor.friction": 0.25, "task.time_limit": 30}
    summary, states = run("arm_pose", scene | slippery, plant="mujoco")
    assert summary.outcome == "reached" and states[-1, 1, 2] == pytest.approx(0.05, abs=0.002)
