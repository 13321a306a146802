"""Locked axes, actuators, and the options of bodies and contacts."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from validation import strokes
from validation.rigs import (
    GRAVITY,
    SHAPES,
    WEIGHTLESS,
    box,
    coast,
    copies,
    energy,
    make_scene,
    momenta,
    on_floor,
    rotations,
)

from svdro_warp.physics import Simulator
from svdro_warp.scene.edit import with_parameters

BRICK = {"shape": box(0.3, 0.2, 0.1), "mass": 2.0}


def drive(scene, control, steps):
    sim = Simulator(scene, dtype=wp.float64)
    return sim.rollout(sim.initial_state(), np.tile(control, (1, steps, 1))).numpy()[0]


def test_a_hinged_body_with_an_offset_centre_of_mass_swings_as_a_pendulum():
    scene = make_scene(
        {"bob": BRICK | {"com": [0, 0, -0.2], "free": ["pitch"], "angular_velocity": [0, 0.1, 0]}}
    )
    states = coast(scene, 2.0)[0, :, 0]
    frequency = np.sqrt(2.0 * GRAVITY * 0.2 / (scene.bodies[0].inertia[1][1] + 2.0 * 0.2**2))
    expected = 0.1 / frequency * np.sin(frequency * scene.dt * np.arange(len(states)))
    assert 2 * states[:, 4] == pytest.approx(expected, abs=0.01 * expected.max())
    assert np.abs(states[:, [0, 1, 2, 3, 5]]).max() < 1e-6


def test_a_planar_body_turns_about_its_centre_of_mass_and_stays_in_its_plane():
    body = BRICK | {"com": [0.05, 0, 0.03], "free": ["x", "y", "yaw"], "angular_velocity": [0, 0, 3]}
    scene = make_scene({"body": body})
    states = coast(scene, 1.0)[0]
    assert momenta(scene, states)[0] == pytest.approx(np.tile([0, 2.0 * 0.15, 0], (len(states), 1)), abs=1e-4)
    assert states[:, 0, 12] == pytest.approx(3, rel=1e-4)
    assert np.abs(states[:, 0, 2:5]).max() < 1e-6


def test_a_state_gives_the_origin_while_the_centre_of_mass_flies_straight():
    body = BRICK | {"com": [0.1, 0, 0], "velocity": [0, -0.2, 0], "angular_velocity": [0, 0, 2]}
    states = coast(make_scene({"body": body}, physics=WEIGHTLESS), 1.0)[0, :, 0]
    assert states[-1, :2] == pytest.approx([0.1 - 0.1 * np.cos(2), -0.1 * np.sin(2)], abs=1e-4)


def test_controls_are_clamped_and_act_at_the_centre_of_mass():
    body = BRICK | {"com": [0, 0.05, 0], "force_limit": {"x": 4}, "gravity_compensated": True}
    final = drive(make_scene({"body": body}), [100.0], 100)[-1, 0]
    assert final[7:] == pytest.approx([4 / 2.0 * 0.5, 0, 0, 0, 0, 0], abs=1e-9)


def test_a_torque_spins_a_body_up_by_its_inertia():
    scene = make_scene({"body": BRICK | {"free": ["yaw"], "force_limit": {"yaw": 1}}})
    assert drive(scene, [0.1], 100)[-1, 0, 12] == pytest.approx(0.1 * 0.5 / (2.0 * (0.3**2 + 0.2**2) / 12))


@pytest.mark.parametrize(("feels_contact", "moved_mass"), [(True, 3.0), (False, 2.0)])
def test_a_tray_carries_its_load_whether_or_not_it_feels_it(feels_contact, moved_mass):
    tray = BRICK | {"free": ["x"], "force_limit": {"x": 5}, "feels_contact": feels_contact}
    load = {"shape": box(0.1, 0.1, 0.04), "mass": 1.0, "position": [0, 0, 0.07]}
    final = drive(make_scene({"tray": tray, "load": load}), [3.0], 100)[-1]
    assert final[:, 7] == pytest.approx(3.0 / moved_mass * 0.5, rel=0.01)


def test_with_creep_speed_a_weak_push_reaches_the_speed_at_which_tanh_balances_it():
    scene = on_floor(box(0.2, 0.2, 0.04), 0.02, 0.4, force_limit={"x": 5})
    creeping = replace(scene, contacts=(replace(scene.contacts[0], creep_speed=0.2),))
    force = 0.5 * 0.4 * 0.5 * GRAVITY
    # Slip is measured before the step's friction, so it includes one step of the push.
    expected = 0.2 * np.arctanh(0.5) - scene.dt * force / 0.5
    assert drive(creeping, [force], 300)[-1, 0, 7] == pytest.approx(expected, rel=0.02)
    assert abs(drive(scene, [force], 300)[-1, 0, 7]) < 1e-3


def test_a_heavy_ball_sinks_by_its_weight_over_the_stiffness():
    scene = on_floor(SHAPES["sphere"], 0.05, 0.5, mass=5.0)
    stiffness = np.array([1e4, 4e4])
    heights = coast(scene, 2.0, copies(scene, 2), {"floor.stiffness": stiffness})[:, -1, 0, 2]
    assert 0.05 - heights == pytest.approx(5.0 * GRAVITY / stiffness, rel=0.01)


@pytest.mark.parametrize(
    "values",
    [{"body.mass": 2.0}, {"body.mass": 2.0, "body.inertia": 0.01}, {"body.com_y": 0.02, "floor.damping": 10}],
)
def test_a_parameter_acts_as_the_same_number_in_the_scene(values):
    scene = on_floor(SHAPES["box"], 0.06, 0.5, velocity=[1, 0, 0], angular_velocity=[1, 2, 3])
    passed = coast(scene, 0.2, params=values, dtype=wp.float64)
    assert passed == pytest.approx(coast(with_parameters(scene, values), 0.2, dtype=wp.float64), abs=1e-8)
    assert np.abs(passed - coast(scene, 0.2, dtype=wp.float64)).max() > 1e-3


@pytest.mark.parametrize("iterations", [1, 4])
def test_a_body_moves_the_same_whichever_way_its_own_axes_point(iterations):
    """With its shape turned in its frame, a body has a full inertia tensor and takes the general stages."""
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8])
    motion = {"mass": 2.0, "position": [0, 0, 0.06], "velocity": [0.5, 0, 0], "angular_velocity": [0, 0, 3]}
    finger = {"shape": SHAPES["sphere"], "mass": 1.0, "position": [0.205, 0.02, 0.06], "free": ["x", "y"]}
    turned = {
        "shape": box(0.3, 0.2, 0.1, orientation=list(turn.as_quat())),
        "orientation": list(turn.inv().as_quat()),
    }
    paths = [
        coast(
            make_scene(
                {"brick": brick | motion, "finger": finger}, ground={}, physics={"iterations": iterations}
            ),
            0.3,
            dtype=wp.float64,
        )[0]
        for brick in (BRICK, turned)
    ]
    assert np.linalg.norm(paths[0][-1, 1, 7:9]) > 0.05
    motions = [np.delete(path, slice(3, 7), axis=-1) for path in paths]
    assert motions[1] == pytest.approx(motions[0], abs=1e-6)


def test_one_sweep_pushes_alike_in_whatever_order_a_bodys_shapes_are_listed():
    scene, state, controls = strokes.random_strokes("pusht", 16)
    block = replace(scene.bodies[0], shapes=scene.bodies[0].shapes[::-1])
    listed = (scene, replace(scene, bodies=(block, *scene.bodies[1:])))
    ends = [
        Simulator(replace(one, iterations=1)).rollout(state, controls).numpy()[:, -1, 0, :2] for one in listed
    ]
    assert np.median(np.linalg.norm(ends[0], axis=1)) > 0.02
    assert np.median(np.linalg.norm(ends[0] - ends[1], axis=1)) < 1e-4


@pytest.mark.parametrize("size", [(0.008, 0.008, 0.18), (0.002, 0.03, 0.3), (0.2, 0.1, 0.002)])
@pytest.mark.parametrize("turn", [[0, 0, 0, 1], [0.2, -0.4, 0.4, 0.8]])
def test_a_slender_body_tumbles_as_eulers_equations_say(size, turn):
    body = {"shape": box(*size, orientation=turn), "mass": 0.01}
    scene = make_scene({"body": body}, physics=WEIGHTLESS)
    inertia, start = np.array(scene.bodies[0].inertia), copies(scene, 1)
    start[0, 0, 10:] = Rotation.from_quat(turn).apply([10, 3, 30])
    states = coast(scene, 2.0, start)[0]
    assert energy(scene, states) == pytest.approx(energy(scene, start)[0], rel=0.01)
    exact = solve_ivp(
        lambda _, spin: np.linalg.solve(inertia, np.cross(inertia @ spin, spin)),
        (0, 0.2),
        start[0, 0, 10:],
        rtol=1e-8,
    )
    assert states[40, 0, 10:] @ rotations(states[40, 0]) == pytest.approx(exact.y[:, -1], abs=0.6)
