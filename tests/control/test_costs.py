"""The cost fused into the rollouts, against NumPy on the simulator's states and finite differences."""

import numpy as np
import pytest
import warp as wp
from control import small_scenes
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.control.costs import SAMPLE_PERIOD, CostModel
from svdro_warp.physics import RolloutBatch
from svdro_warp.scene.geometry import signed_distance

STEPS = 14  # not a multiple of the sample period
CONTROLS = np.random.default_rng(0).uniform(-1, 1, (STEPS, 3)) * [4, 4, 0.015]
PARAMETERS = {"probe.mass": 0.6, "probe.com_y": 0.004, "ball.mass": 0.35, "ball-ground.damping": 20.0}
TARGET, POINT = [0.1, -0.2, 0.3], [0.03, -0.01, 0.02]
TERMS = {
    "goal_position": {},
    "goal_orientation": {},
    "position": {"body": "probe", "other": "frame", "point": POINT, "target": TARGET},
    "position in the world": {"body": "probe", "point": POINT, "target": TARGET},
    "tilt": {"body": "probe", "other": "frame"},
    "behind": {"body": "ball", "other": "probe", "point": POINT, "target": TARGET},
    "velocity": {"body": "probe", "other": "frame", "target": TARGET},
    "angular_velocity": {"body": "probe", "other": "frame", "target": TARGET},
    "force": {"body": "probe", "target": TARGET},
    "torque": {"body": "probe", "target": TARGET},
    "distance from a point": {"body": "probe", "other": "frame", "point": POINT, "target": TARGET},
    "distance from a sphere": {"body": "ball", "other": "frame"},
    "distance to the ground": {"body": "probe", "other": "ground", "point": POINT},
    "clearance": {"body": "probe", "other": "ground", "point": POINT, "target": [3, 0, 0]},
    "contact_force": {"body": "ball", "other": "ground"},
}
NORMS = {
    "quadratic": {},
    "smooth_abs": {"norm": "smooth_abs", "smoothing": 0.03},
    "weighted beyond a margin": {"axes": [2, 0.5, 3], "margin": 0.11},
}


def load(name, overrides):
    """With a goal term, however slight, the written costs are the whole cost."""
    return small_scenes.load(name, {"task.costs.idle": {"term": "goal_position"}} | overrides)


def term(name, **keys):
    return {"term": name.split()[0], "weight": 3.0, "terminal": 0.7, **TERMS[name], **keys}


class Motion:
    """One body over time. With no name, the world."""

    def __init__(self, scene, states, name):
        rest = np.tile(np.eye(13)[6], (len(states), 1))
        rows = states[:, scene.body_names.index(name)] if name in scene.body_names else rest
        self.position, self.velocity, self.angular_velocity = rows[:, :3], rows[:, 7:10], rows[:, 10:]
        self.rotation = Rotation.from_quat(rows[:, 3:7])

    def to_world(self, point):
        return self.position + self.rotation.apply(point)

    def from_world(self, points):
        return self.rotation.inv().apply(points - self.position)


def goal_residual(scene, states, kind, goal):
    body, frame = Motion(scene, states, goal.body), Motion(scene, states, goal.relative_to)
    if kind == "goal_position":
        given = len(goal.position)
        error = frame.from_world(body.to_world(goal.point))[:, :given] - goal.position
        return np.pad(error, [(0, 0), (0, 3 - given)])
    placed = (frame.rotation.inv() * body.rotation)[0]
    wanted = Rotation.from_euler("z", goal.yaw - placed.as_euler("ZYX")[0]) * placed
    turn = (frame.rotation.inv() * body.rotation * wanted.inv()).as_rotvec()
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    return 2 * np.sin(angle / 2) * turn / angle


def residual(scene, states, cost):
    """(STEPS + 1, 3), as docs/controller.md defines it."""
    body, other = Motion(scene, states, cost.body), Motion(scene, states, cost.other)
    held = np.vstack([CONTROLS, CONTROLS[-1]])
    match cost.term:
        case "position":
            return other.from_world(body.to_world(cost.point)) - cost.target
        case "tilt":
            return (other.rotation.inv() * body.rotation).apply([0, 0, 1]) * [1, 1, 0]
        case "behind":
            pushed = other.to_world(cost.point)
            ahead, side = (cost.target - pushed) * [1, 1, 0], (body.position - pushed) * [1, 1, 0]
            return ahead + side * (np.linalg.norm(ahead, axis=1) / np.linalg.norm(side, axis=1))[:, None]
        case "velocity" | "angular_velocity":
            return getattr(body, cost.term) - getattr(other, cost.term) - cost.target
        case "force":
            return held[:, [0, 0, 1]] * [1, 0, 1] - cost.target
        case "torque":
            return np.outer(held[:, 2], [0, 1, 0]) - cost.target
        case "distance":
            local = other.from_world(body.to_world(cost.point))
            gap = local[:, 2] if cost.other == "ground" else signed_distance(scene.bodies[1].shapes, local)
            return np.outer(gap - (0.05 if cost.body == "ball" else 0) - cost.target[0], [1, 0, 0])
        case "clearance":
            return np.minimum(residual(scene, states, cost.model_copy(update={"term": "distance"})), 0)
        case "contact_force":  # from the change of momentum; the last state has no contacts
            upward = np.diff(body.velocity[:, 2]) / scene.dt + 9.81
            return np.outer([*(PARAMETERS["ball.mass"] * upward), 0], [1, 0, 0])


def expected_cost(scene, goal=None):
    simulator = sv.Simulator(scene, dtype=wp.float64)
    states = simulator.rollout(scene.initial_state(), CONTROLS[None], PARAMETERS).numpy()[0]
    every, total = round(SAMPLE_PERIOD / scene.dt), 0.0
    for cost in scene.task.costs.values():
        if cost.term.startswith("goal"):
            errors = goal_residual(scene, states, cost.term, goal or scene.task.goals[0])
        else:
            errors = residual(scene, states, cost)
        norms = np.maximum(np.abs(errors) - cost.margin, 0) ** 2 @ cost.axes
        if cost.norm == "smooth_abs":
            norms = np.sqrt(norms + cost.smoothing**2) - cost.smoothing
        running = norms[np.arange(STEPS) // every * every].sum() * scene.dt
        total += cost.weight * running + cost.terminal * norms[-1]
    return total


def fused(scene, inputs=None, *, dtype=wp.float64, goal=None):
    """A batch with a rollout for each row of the inputs (starts, controls, parameters), already run."""
    inputs = inputs or (scene.initial_state()[None], CONTROLS[None], [list(PARAMETERS.values())])
    simulator = sv.Simulator(scene, dtype=dtype)
    model = CostModel(simulator)
    if goal is not None:
        model.set_goal(goal)
    arrays = [wp.array(np.array(values), dtype=dtype, device="cpu") for values in inputs]
    rows = np.arange(len(inputs[0])).repeat(3).reshape(-1, 3)
    batch = RolloutBatch(simulator, *arrays, list(PARAMETERS), rows, 0, cost=model.fused)
    batch.forward()
    return batch


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("name", TERMS)
def test_each_term_and_norm_matches_numpy(name, norm):
    scene = load("tumble", {"task.costs.only": term(name, **NORMS[norm])})
    expected = expected_cost(scene)
    assert expected > 1e-3
    assert fused(scene).costs.numpy()[0] == pytest.approx(expected, rel=1e-6)


def test_terms_add_up_in_single_precision():
    scene = load("tumble", {"task.costs": {name: term(name, norm="smooth_abs") for name in TERMS}})
    assert fused(scene, dtype=wp.float32).costs.numpy()[0] == pytest.approx(expected_cost(scene), rel=1e-4)


@pytest.mark.parametrize("position", [(0.3, -0.1), (0.3, -0.1, 0.2)])
def test_the_goal_terms_follow_a_new_goal(position):
    scene = load("tumble", {"task.costs": {name: term(name) for name in TERMS if name.startswith("goal")}})
    goal = sv.Goal(body="frame", position=position, yaw=-2.0)
    assert fused(scene, goal=goal).costs.numpy()[0] == pytest.approx(expected_cost(scene, goal), rel=1e-6)


def test_a_goal_with_no_yaw_leaves_the_heading_free():
    scene = load("tumble", {"task.costs.only": term("goal_orientation")})
    assert fused(scene, goal=sv.Goal(body="ball", position=(0, 0), relative_to="frame")).costs.numpy() == 0


def test_behind_takes_its_body_and_target_from_the_goal():
    goal = {"task.goals": [{"body": "probe", "point": POINT, "position": TARGET[:2]}]}
    implicit = load("tumble", goal | {"task.costs.only": term("behind", other=None, target=[0, 0, 0])})
    explicit = load("tumble", goal | {"task.costs.only": term("behind")})
    assert fused(implicit).costs.numpy()[0] == pytest.approx(expected_cost(explicit), rel=1e-6)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("name", TERMS)
def test_gradients_match_finite_differences(name, norm):
    scene = load("tumble", {"task.costs.only": term(name, **NORMS[norm])})
    inputs = [scene.initial_state(), CONTROLS, np.array(list(PARAMETERS.values()))]
    batch = fused(scene, [[values] for values in inputs])
    batch.backward(cost_gradient=wp.ones(1, dtype=wp.float64, device="cpu"))
    gradients = (batch.start_gradient, batch.control_gradient, batch.parameter_gradient)
    rng, step, slopes = np.random.default_rng(1), 1e-7, []
    for index, gradient in enumerate(gradients):
        direction = rng.standard_normal(inputs[index].shape)
        moved = [np.array([values, values]) for values in inputs]
        moved[index] += [step * direction, -step * direction]
        ahead, behind = fused(scene, moved).costs.numpy()
        slopes.append((ahead - behind) / (2 * step))
        assert np.sum(gradient.numpy()[0] * direction) == pytest.approx(slopes[-1], rel=1e-4, abs=1e-6)
    assert np.abs(slopes).max() > 1e-3


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"term": "goal_position", "body": "probe"}, "takes its bodies from the goal"),
        ({"term": "velocity"}, "needs a body"),
        ({"term": "distance", "body": "probe"}, "between two bodies"),
    ],
)
def test_a_term_with_the_wrong_bodies_is_refused(keys, complaint):
    with pytest.raises(sv.SceneError, match=f"task.costs.only: .*{complaint}"):
        CostModel(sv.Simulator(load("tumble", {"task.costs.only": keys | {"weight": 1}})))
