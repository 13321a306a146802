"""The tape against finite differences and closed forms, and the ways that tapes are known to go wrong."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import warp as wp
from validation import closed_forms, gradients, strokes
from validation.gradients import taped_gradients, with_all_parameters
from validation.rigs import SHAPES, box, copies, make_scene, on_floor

from svdro_warp.physics import Simulator
from svdro_warp.scene import load_scene


def assert_matches_finite_differences(scene, inputs):
    slopes = gradients.slopes(scene, inputs)
    doubtful = [name for name, s in slopes.items() if not s.error.max() < 1e-3]
    finer = gradients.slopes(scene, inputs, 1e-8) if doubtful else {}  # a kink may have been within the step
    assert {name: finer[name].error.max() for name in doubtful if not finer[name].error.max() < 1e-3} == {}
    return slopes


@pytest.mark.parametrize("iterations", [1, 2, 8])
def test_every_named_parameter_has_a_correct_gradient_that_is_not_zero(iterations):
    motion = {"angular_velocity": [1, -2, 3], "com": [0.01, 0.005, -0.004]}
    bodies = {
        "a": {"shape": SHAPES["box"], "mass": 0.7, "position": [0, 0, 0.0499], "velocity": [0.3, 0.1, -0.2]},
        "b": {
            "shape": SHAPES["cylinder"],
            "mass": 0.4,
            "position": [0.135, 0.01, 0.0498],
            "velocity": [0, 0, -0.2],
        },
    }
    bodies = {name: body | motion for name, body in bodies.items()}
    bodies["a"]["force_limit"] = {"x": 20, "yaw": 1}
    scene = make_scene(bodies, ground={}, physics={"iterations": iterations})
    options = {"restitution": 0.3, "rolling_friction": 0.002, "torsional_friction": 0.003}
    scene = replace(scene, contacts=tuple(replace(pair, **options) for pair in scene.contacts))
    controls = np.random.default_rng(0).uniform([5, -0.1], [15, 0.1], (2, 20, 2))
    slopes = assert_matches_finite_differences(scene, with_all_parameters(scene, copies(scene, 2), controls))
    assert [name for name, s in slopes.items() if not np.abs(s.taped).min() > 1e-7] == []


@pytest.mark.parametrize("name", ["pusht", "tray_cup", "wine_glass"])
def test_gradients_in_the_shipped_scenes(name):
    scene, state, controls = strokes.random_strokes(name, 16)
    for slopes in gradients.slopes(scene, with_all_parameters(scene, state, controls[:, :40])).values():
        assert np.median(slopes.error) < 1e-3


@pytest.mark.parametrize(
    "free", [["x", "z", "pitch"], ["z", "yaw"], ["x", "y", "z", "roll", "pitch"], ["x", "y", "z"]]
)
def test_gradients_with_locked_axes_and_creeping_friction(free):
    scene = on_floor(SHAPES["box"], 0.051, 0.5, free=free, com=[0.02, 0.01, 0.01])
    scene = replace(scene, contacts=(replace(scene.contacts[0], creep_speed=0.2),))
    state = copies(scene, 1)
    state[0, 0, 7:] = [0.3, 0.2, -0.1, 0.5, 1, 2]
    assert_matches_finite_differences(scene, with_all_parameters(scene, state, np.zeros((1, 15, 0))))


def test_mass_carries_the_inertia_with_it_when_that_is_not_given():
    scene, state, controls = strokes.random_strokes("pusht", 4)
    inputs = {"state": state, "controls": controls[:, :40], "block.mass": np.full(4, 0.6)}
    assert_matches_finite_differences(scene, inputs)


@pytest.mark.parametrize("count", [1, 16, 17, 40])
@pytest.mark.parametrize("loop", ["contacts", "steps", "iterations"])
def test_loops_of_any_length_are_reversed(loop, count):
    sizes = {"contacts": 3, "steps": 5, "iterations": 3} | {loop: count}
    turns = 2.4 * np.arange(sizes["contacts"])
    feet = [{"sphere": {"radius": 0.02}, "position": [0.1 * np.cos(a), 0.1 * np.sin(a), 0]} for a in turns]
    scene = on_floor(feet, 0.0199, 0.4, velocity=[0.5, 0.1, -0.1], angular_velocity=[0.1, 0.2, 1])
    scene = replace(scene, iterations=sizes["iterations"])
    inputs = with_all_parameters(scene, copies(scene, 1), np.zeros((1, sizes["steps"], 0)))
    assert_matches_finite_differences(scene, inputs)


@pytest.mark.parametrize("name", ["pusht", "tray_cup"])
def test_float32_gradients_over_75_steps_are_those_of_float64(name):
    assert max(gradients.single_precision_errors(name).values()) < 0.02


def test_the_gradient_of_a_bounce_has_the_sign_and_size_of_the_closed_form():
    taped, expected = closed_forms.bounce_slopes(1e-4)
    assert taped == pytest.approx(expected, rel=0.03)


def test_a_later_rollout_and_reused_inputs_leave_a_gradient_alone():
    scene, state, controls = strokes.random_strokes("pusht", 16)
    sim = Simulator(scene)

    def gradient(disturb):
        forces = wp.array(controls, dtype=float, device="cpu", requires_grad=True)
        with wp.Tape() as tape:
            states = sim.rollout(state, forces)
        if disturb:
            forces.fill_(1.0)
            with wp.Tape():
                sim.rollout(state[::-1], forces)
        tape.backward(grads={states: wp.ones_like(states)})
        return forces.grad.numpy()

    assert gradient(False).any()
    np.testing.assert_array_equal(gradient(True), gradient(False))


def test_an_input_that_rollouts_share_gets_the_sum_of_their_gradients():
    scene, state, controls = strokes.random_strokes("tray_cup", 16)
    sim = Simulator(scene, dtype=wp.float64)
    _, each = taped_gradients(sim, {"state": state, "controls": controls, "cup.mass": np.full(16, 0.4)})
    _, shared = taped_gradients(sim, {"state": state[0], "controls": controls, "cup.mass": np.array([0.4])})
    assert shared["state"] == pytest.approx(each["state"].sum(axis=0))
    assert shared["cup.mass"] == pytest.approx(each["cup.mass"].sum())


@pytest.mark.parametrize("name", ["pusht", "tray_cup", "wine_glass"])
def test_1000_sticking_steps_at_the_corners_of_the_prior_keep_a_bounded_gradient(name):
    scene = load_scene(name)
    corners = np.array(list(product(*(prior.uniform for prior in scene.uncertain.values()))))
    inputs = {"state": copies(scene, len(corners)), **dict(zip(scene.uncertain, corners.T, strict=True))}
    inputs["controls"] = np.zeros((len(corners), 1000, len(scene.control_names)))
    _, slopes = taped_gradients(Simulator(scene), inputs)
    for key, slope in slopes.items():
        scale = inputs[key] if key.endswith(".inertia") else 1.0  # which spans four decades
        assert np.abs(scale * slope).max() < 1e4


def test_a_control_beyond_its_limit_has_no_gradient():
    scene = make_scene({"body": {"shape": box(1, 1, 1), "mass": 1, "force_limit": {"x": 1}}})
    inputs = {"state": copies(scene, 1), "controls": np.array([[[0.5], [1.0], [1.5]]])}
    assert (taped_gradients(Simulator(scene), inputs)[1]["controls"].ravel() != 0).tolist() == [
        True,
        True,
        False,
    ]
