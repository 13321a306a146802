"""What is at rest stays at rest, however few the sweeps."""

from dataclasses import replace

import numpy as np
import pytest
from validation import closed_forms
from validation.rigs import SHAPES, box, coast, make_scene, on_floor, rotations

from svdro_warp.physics.rest import rest_warnings
from svdro_warp.scene.geometry.hulls import hull_shape

PRISM = [[x, y, z] for x, y in ((-0.05, -0.05), (0.1, -0.05), (-0.05, 0.1)) for z in (-0.05, 0.05)]
SINGLES = SHAPES | {"prism": {"mesh": {"vertices": PRISM}}, "slender": box(0.02, 0.015, 0.1)}


def travel(scene):
    positions = coast(scene, 10.0)[0, ..., :3]
    return np.linalg.norm(positions - positions[0], axis=-1).max()


def cylinder(radius, height):
    return {"cylinder": {"radius": radius, "height": height}}


@pytest.mark.parametrize(("dt", "iterations"), [(0.01, 1), (0.02, 2)])
@pytest.mark.parametrize("mass", [0.002, 0.1, 1.5, 30.0])
@pytest.mark.parametrize("shape", SINGLES)
def test_an_untouched_body_stays_put_at_a_planners_settings(shape, mass, dt, iterations):
    assert (
        travel(replace(on_floor(SINGLES[shape], 0.05, 0.4, mass=mass), dt=dt, iterations=iterations)) < 5e-4
    )


@pytest.mark.parametrize("iterations", [2, 16])
@pytest.mark.parametrize("shift", [0.0, 0.02])
@pytest.mark.parametrize("masses", [(0.01, 1), (0.1, 1, 10), (1, 0.01, 1), (5, 5, 5), (0.5, 0.5, 0.5)])
def test_stacks_with_mass_ratios_up_to_100_stay_put(masses, shift, iterations):
    assert closed_forms.stack_drift(masses, shift=shift, iterations=iterations) < 5e-4


@pytest.mark.parametrize(
    ("lower", "thickness", "light", "upper", "heavy"),
    [
        (box(0.12, 0.12, 0.01), 0.01, 0.05, box(0.1, 0.1, 0.1), 1.0),
        (cylinder(0.05, 0.004), 0.004, 0.01, cylinder(0.04, 0.1), 0.35),
    ],
)
def test_a_heavy_body_rests_on_a_thin_light_one(lower, thickness, light, upper, heavy):
    bodies = {
        "lower": {"shape": lower, "mass": light, "position": [0, 0, thickness / 2]},
        "upper": {"shape": upper, "mass": heavy, "position": [0, 0, thickness + 0.05]},
    }
    assert travel(make_scene(bodies, ground={})) < 3e-4


@pytest.mark.parametrize("iterations", [1, 2])
def test_a_push_below_the_friction_limit_moves_nothing(iterations):
    assert closed_forms.pushed_creep(iterations) < 2e-5


def test_a_rounded_carton_whose_hull_is_cut_down_stands_upright():
    up, around = np.meshgrid(np.linspace(-1.5, 1.5, 38), np.arange(80) * np.pi / 40)
    sphere = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1).reshape(
        -1, 3
    )
    hull = hull_shape(
        np.sign(sphere) * np.abs(sphere) ** 0.2 * [0.03, 0.08, 0.1], vertices=32, tolerance=0.008
    )
    final = coast(on_floor({"mesh": {"vertices": hull.vertices}}, 0.101, 0.5), 3.0)[0, -1, 0]
    assert len(hull.vertices) <= 32
    assert np.degrees(np.arccos(min(rotations(final)[2, 2], 1))) < 0.2


def test_settings_that_cannot_hold_a_body_still_get_a_warning_whose_cure_works():
    scene = on_floor(SHAPES["box"], 0.05, 0.5)
    assert rest_warnings(scene) == []
    (warning,) = rest_warnings(replace(scene, contacts=(replace(scene.contacts[0], stiffness=1000.0),)))
    assert "'body' should rest" in warning and "stiffness and damping by 4" in warning
    assert rest_warnings(replace(scene, contacts=(replace(scene.contacts[0], stiffness=4000.0),))) == []


def test_a_body_that_is_meant_to_move_gets_no_warning():
    assert rest_warnings(on_floor(SHAPES["sphere"], 0.05, 0.5, velocity=[0.1, 0, 0])) == []
    assert rest_warnings(on_floor(SHAPES["box"], 0.2, 0.5)) == []
