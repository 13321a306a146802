"""A size that is passed to a rollout acts as the stretched shapes would, and has a gradient."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from validation.gradients import slopes
from validation.rigs import SHAPES, box, coast, copies, make_scene, on_floor, random_orientations

from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.experiment.truth import draw_truth
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.geometry import bounds, overlap

SIZE = np.array([1.15, 0.9, 1.08])
OBLIQUE = box(0.1, 0.08, 0.06, orientation=[0.2, 0.3, 0.1, 0.927], position=[0.01, 0, 0])
ALL = SHAPES | {"oblique box": OBLIQUE}


def sizes(body, values=SIZE):
    return {f"{body}.size_{axis}": value for axis, value in zip("xyz", values, strict=True)}


def on_rail(moving, fixed):
    """The first comes down on the second."""
    bodies = {
        "a": {"shape": ALL[moving], "mass": 0.5, "free": ["z"], "position": [0, 0, 0.25], "friction": 0},
        "b": {"shape": ALL[fixed], "free": [], "friction": 0},
    }
    return make_scene(bodies, uncertain={f"{name}.size_x": {"uniform": [0.8, 1.2]} for name in bodies})


@pytest.mark.parametrize("other", ["box", "sphere", "mesh", "cylinder"])
@pytest.mark.parametrize("shape", ALL)
def test_a_stretched_shape_comes_to_rest_where_its_mesh_would(shape, other):
    scene, rng = on_rail(shape, other), np.random.default_rng(0)
    start = copies(scene, 16)
    start[..., 3:7], start[:, 0, :2] = random_orientations(rng, 16, 2), rng.uniform(-0.02, 0.02, (16, 2))
    values = sizes("a") | sizes("b", [1.1] * 3)
    passed = coast(scene, 0.6, start, values)[:, -1, 0, 2]
    baked = coast(replace(with_parameters(scene, values), uncertain={}), 0.6, start)[:, -1, 0, 2]
    assert np.median(np.abs(passed - baked)) < 1e-3


def test_a_ball_rests_at_its_stretched_radius_in_each_rollout():
    scene, tall = on_floor(SHAPES["sphere"], 0.06, 0.5), np.array([0.7, 0.85, 1.0])
    heights = coast(scene, 1, copies(scene, 3), {"body.size_z": tall})[:, -1, 0, 2]
    assert heights == pytest.approx(0.05 * tall - 0.5 * 9.81 / 20000, abs=3e-5)


@pytest.mark.parametrize(
    ("shape", "other"), [*((shape, "box") for shape in ALL), ("mesh", "mesh"), ("cylinder", "cylinder")]
)
def test_the_gradient_of_a_size_is_that_of_finite_differences(shape, other):
    bodies = {
        "a": {"shape": ALL[shape], "mass": 0.5, "position": [-0.17, 0.02, 0.062], "velocity": [0.8, 0, 0]},
        "b": {"shape": ALL[other], "mass": 0.3, "position": [0, 0, 0.056], "orientation": [0, 0, 0.2, 0.98]},
    }
    scene = make_scene(bodies, ground={"friction": 0.1}, uncertain={"a.size_x": {"uniform": [0.8, 1.2]}})
    spread = np.random.default_rng(0).uniform(0.97, 1.0, (3, 5))
    inputs = {"state": copies(scene, 5), "controls": np.zeros((5, 40, 0))}
    found = slopes(scene, inputs | sizes("a", SIZE[:, None] * spread) | sizes("b", spread[::-1] * 1.05))
    for name in (*sizes("a"), *sizes("b")):
        assert np.median(found[name].error) < 1e-3 and np.abs(found[name].taped).max() > 1e-5


def test_a_box_that_would_shear_is_refused_unless_the_scene_expects_it():
    with pytest.raises(ValueError, match="under `uncertain`"):
        coast(on_floor(OBLIQUE, 0.1, 0.5), 0.01, params={"body.size_x": 1.1}, dtype=wp.float64)


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_a_trial_draws_a_size_and_its_body_starts_on_the_floor(plant):
    crate = {"shape": SHAPES["box"], "mass": 0.5, "position": [0, 0, 0.05]}
    truth = draw_truth(
        make_scene({"crate": crate}, ground={}, uncertain={"crate.size_z": {"uniform": [1.2, 1.4]}}), 0
    )
    tall, world = truth.scene.parameters["crate.size_z"], make_plant(plant)
    assert np.ptp(bounds(truth.scene.bodies[0].shapes), axis=0) == pytest.approx([0.14, 0.12, 0.1 * tall])
    assert tall > 1.2 and overlap(truth.scene, truth.state)[0] < 1e-9
    world.reset(truth.scene, truth.state)
    assert world.advance(np.zeros((100, 0)))[-1, 0, 2] == pytest.approx(0.05 * tall, abs=2e-4)
