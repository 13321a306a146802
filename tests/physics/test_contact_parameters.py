"""The pressure's spread, restitution, and rolling and torsional friction, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from scipy.integrate import solve_ivp
from validation.gradients import taped_gradients
from validation.rigs import GRAVITY, SHAPES, WEIGHTLESS, box, coast, copies, make_scene, on_floor
from validation.strokes import random_strokes

from svdro_warp.physics import Simulator
from svdro_warp.scene.edit import with_parameters

BALL, RADIUS = SHAPES["sphere"], 0.05


def slowing(states, column, dt=0.005):
    return (states[:, 20, 0, column] - states[:, 40, 0, column]) / (20 * dt)


@pytest.mark.parametrize("support", ["ground", "table"])
def test_a_spinning_square_slows_by_its_load_at_the_spread_of_its_corners(support):
    spreads, side = np.array([0.25, 0.55, 1.0]), 0.2
    bodies = {
        "tile": {
            "shape": box(side, side, 0.02),
            "mass": 0.5,
            "position": [0, 0, 0.01],
            "angular_velocity": [0, 0, 20],
        },
        "table": {"shape": box(1, 1, 0.1), "free": [], "position": [5 * (support == "ground"), 0, -0.05]},
    }
    ground = {"ground": {}} if support == "ground" else {}
    scene = make_scene(bodies, contacts={"floor": {"between": ["tile", support], "friction": 0.3}}, **ground)
    states = coast(scene, 0.2, copies(scene, 3), {"floor.pressure_spread": spreads})
    assert slowing(states, 12) == pytest.approx(
        0.3 * GRAVITY * spreads * (3 - spreads) / 2 * side / 2**0.5 / (side**2 / 6), rel=0.01
    )


@pytest.mark.parametrize(("velocity", "ahead"), [([1, 0, 0], 0.1), ([0, 1, 0], 0.06)])
def test_a_sliding_face_resists_a_slight_turn_by_how_far_it_reaches_along_the_slide(velocity, ahead):
    scene = on_floor(box(0.2, 0.12, 0.004), 0.002, 0.1)
    start = coast(scene, 0.5)[:, -1]
    start[0, 0, 7:] = [*velocity, 0, 0, 0.1]
    spins = coast(scene, 0.02, start, {"floor.pressure_spread": 1.0})[0, :, 0, 12]
    by_corners = 0.1 * GRAVITY * ahead**2 * 0.1 / ((0.2**2 + 0.12**2) / 12)
    assert (spins[0] - spins[-1]) / 0.02 == pytest.approx(by_corners, rel=0.2)


@pytest.mark.parametrize("motion", [(0.5, 0, 2), (0, 0.5, 2), (0.3, 0.3, 6), (0.1, 0, 8)])
def test_a_long_foot_slides_and_turns_as_with_coulomb_friction_at_each_corner(motion):
    length, width, friction = 0.24, 0.04, 0.2
    corners = np.array([complex(x * length, y * width) for x in (-0.5, 0.5) for y in (-0.5, 0.5)])

    def rates(_, state):
        levers = corners * np.exp(1j * state[2])
        slips = state[3] + 1j * state[4] + 1j * state[5] * levers
        forces = -friction * GRAVITY / 4 * slips / np.sqrt(np.abs(slips) ** 2 + 1e-8)
        torque = (levers.conj() * forces).imag.sum()
        return [*state[3:], forces.real.sum(), forces.imag.sum(), torque * 12 / (length**2 + width**2)]

    exact = solve_ivp(rates, (0, 0.5), [0, 0, 0, *motion], method="LSODA", rtol=1e-6).y[:3, -1]
    scene = replace(on_floor(box(length, width, 0.002), 0.001, friction), dt=0.001)
    start = coast(scene, 0.5)[:, -1]
    start[0, 0, [7, 8, 12]] = motion
    end = coast(scene, 0.5, start, {"floor.pressure_spread": 1.0})[0, -1, 0]
    assert np.linalg.norm(end[:2] - exact[:2]) < 0.03 * np.linalg.norm(exact[:2])
    assert 2 * np.arctan2(end[5], end[6]) == pytest.approx(exact[2], rel=0.03)


def test_a_balls_contact_is_the_same_in_the_extended_kernels_where_it_is_a_patch_like_any_other():
    scene, state, controls = random_strokes("pusht", 32)
    plain, extended = (
        Simulator(scene).rollout(state, controls, params).numpy()[:, -1, 0, :7]
        for params in ({}, {"left_tip.torsional_friction": 0.0})
    )
    assert np.median(np.linalg.norm(plain[:, :2], axis=1)) > 0.01
    assert np.abs(plain - extended).max() < 2e-4


def test_a_face_with_an_offset_centre_of_mass_slides_without_turning():
    scene = on_floor(box(0.2, 0.2, 0.02), 0.01, 0.3, com=[0, 0.04, 0])
    start = coast(scene, 0.5)[:, -1]
    start[0, 0, 7] = 1.0
    assert abs(2 * coast(scene, 0.5, start)[0, -1, 0, 5]) < 0.005


def test_separate_feet_carry_their_load_where_they_are_whatever_the_spread():
    feet = [box(0.004, 0.004, 0.02, position=[x, y, 0]) for x in (-0.1, 0.1) for y in (-0.1, 0.1)]
    scene = on_floor(feet, 0.01, 0.3, angular_velocity=[0, 0, 20])
    states = coast(scene, 0.2, copies(scene, 2), {"floor.pressure_spread": [0.3, 1.0]})
    assert slowing(states, 12) == pytest.approx(0.3 * GRAVITY / (0.1 * 2**0.5), rel=0.03)


def test_torsional_friction_slows_a_spinning_ball():
    scene, torsion = on_floor(BALL, RADIUS, 0.5, angular_velocity=[0, 0, 20]), np.array([0, 0.001, 0.004])
    states = coast(scene, 0.2, copies(scene, 3), {"floor.torsional_friction": torsion})
    assert slowing(states, 12) == pytest.approx(torsion * GRAVITY / (0.4 * RADIUS**2), rel=0.01, abs=1e-3)


def test_rolling_friction_slows_a_rolling_ball_until_it_rests():
    scene = on_floor(BALL, RADIUS, 0.5, velocity=[0.5, 0, 0], angular_velocity=[0, 0.5 / RADIUS, 0])
    rolling = np.array([0, 0.002, 0.005])
    states = coast(scene, 3.0, copies(scene, 3), {"floor.rolling_friction": rolling})
    assert slowing(states, 7) == pytest.approx(5 / 7 * rolling * GRAVITY / RADIUS, rel=0.02, abs=1e-3)
    assert np.abs(states[1:, -1, 0, 7]).max() < 1e-4


@pytest.mark.parametrize("shape", ["sphere", "box"])
@pytest.mark.parametrize("restitution", [0.3, 0.6, 0.9])
def test_a_dropped_body_rises_to_the_square_of_its_restitution(restitution, shape):
    scene = with_parameters(on_floor(SHAPES[shape], 0.55, 0.5), {"floor.restitution": restitution})
    heights = coast(scene, 1.0)[0, :, 0, 2] - 0.05
    assert heights[66:].max() == pytest.approx(0.5 * restitution**2, rel=0.07)


def test_two_equal_balls_part_at_their_restitution_of_the_speed_that_they_met_with():
    ball = {"shape": BALL, "mass": 0.2, "restitution": 0.7}
    scene = make_scene({"a": ball | {"velocity": [1, 0, 0]}, "b": ball | {"position": [0.152, 0, 0]}})
    assert coast(scene, 0.2)[0, -1, :, 7] == pytest.approx([0.15, 0.85], abs=0.01)


def test_the_gradient_of_a_bounce_by_restitution_knows_when_in_the_step_it_came():
    scene = with_parameters(on_floor(BALL, 0.25, 0.0), {"floor.restitution": 0.8})
    start = copies(scene, 8)
    start[:, 0, 2] += np.linspace(0, 0.01, 8)
    state = wp.array(start, dtype=wp.float64, device="cpu", requires_grad=True)
    with wp.Tape() as tape:
        states = Simulator(scene, dtype=wp.float64).rollout(state, np.zeros((8, 50, 0)))
    seed = np.zeros(states.shape)
    seed[:, -1, 0, 2] = 1
    tape.backward(grads={states: wp.array(seed, dtype=wp.float64, device="cpu")})
    # A higher drop lands later, and so has risen less. Bouncing at the start of the step would give +1.
    assert -1 < np.median(state.grad.numpy()[:, 0, 2]) < -0.2


def test_naming_a_parameter_that_is_off_changes_nothing_but_gives_its_gradient():
    scene = on_floor(BALL, 0.06, 0.5, velocity=[1, 0, -1], angular_velocity=[1, 2, 9])
    off = {f"floor.{name}": np.zeros(1) for name in ("restitution", "rolling_friction")}
    states, slopes = taped_gradients(
        Simulator(scene), {"state": copies(scene, 1), "controls": np.zeros((1, 20, 0))} | off
    )
    assert states == pytest.approx(coast(scene, 0.1), abs=1e-5)
    assert all(slopes[name] != 0 for name in off)


ELASTIC = {"shape": {"sphere": {"radius": 0.02}}, "mass": 0.17, "restitution": 1, "friction": 0}


@pytest.mark.parametrize("gap", [0, 1e-4, 1e-3, 0.004, 0.012])
@pytest.mark.parametrize(("count", "restitution"), [(3, 1), (6, 1), (3, 0.9)])
def test_a_hit_runs_down_a_row_of_balls_one_bounce_after_another(count, restitution, gap):
    row = {
        f"b{k}": ELASTIC | {"restitution": restitution, "position": [k * (0.04 + gap), 0, 0]}
        for k in range(count)
    }
    row["b0"] |= {"position": [-0.0512, 0, 0], "velocity": [1, 0, 0]}
    speeds = coast(make_scene(row, physics=WEIGHTLESS), 0.3)[0, -1, :, 7]
    assert speeds[-1] == pytest.approx(((1 + restitution) / 2) ** (count - 1), rel=0.025)


def test_a_ball_that_is_thrown_at_a_wall_returns_the_hit():
    bodies = {
        "striker": ELASTIC | {"position": [-0.1012, 0, 0], "velocity": [1, 0, 0]},
        "struck": ELASTIC,
        "wall": {"shape": box(0.1, 1, 1), "free": [], "position": [0.071, 0, 0], "friction": 0},
    }
    assert coast(make_scene(bodies, physics=WEIGHTLESS), 0.3)[0, -1, :2, 7] == pytest.approx(
        [-1, 0], abs=0.02
    )


@pytest.mark.parametrize("dtype", [wp.float32, wp.float64])
def test_the_gradient_of_an_elastic_hit_is_one_wherever_in_a_step_it_falls(dtype):
    scene = make_scene(
        {"a": ELASTIC | {"velocity": [1, 0, 0]}, "b": ELASTIC | {"position": [0.14, 0, 0]}},
        physics=WEIGHTLESS,
    )
    nudges = [*np.linspace(0, 0.005, 11), *(sign * 10.0**k for sign in (-1, 1) for k in range(-7, -3)), -2e-6]
    start = copies(scene, len(nudges))
    start[:, 1, 0] += nudges
    state = wp.array(start, dtype=dtype, device="cpu", requires_grad=True)
    with wp.Tape() as tape:
        states = Simulator(scene, dtype=dtype).rollout(state, np.zeros((len(start), 50, 0)))
    seed = np.zeros(states.shape)
    seed[:, -1, 1, 0] = 1
    tape.backward(grads={states: wp.array(seed, dtype=dtype, device="cpu")})
    assert state.grad.numpy()[:, :, 0] == pytest.approx(np.tile([1, 0], (len(start), 1)), abs=0.02)
