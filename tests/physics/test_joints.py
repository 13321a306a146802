"""Hinges and slides, against closed forms, MuJoCo and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from validation import trees
from validation.gradients import slopes, with_all_parameters
from validation.rigs import GRAVITY, WEIGHTLESS, box, coast, copies, energy, make_scene, momenta

from svdro_warp.experiment.plants.protocol import make_plant
from svdro_warp.physics import Simulator
from svdro_warp.scene import SceneError
from svdro_warp.scene.joints import joint_state

BALL = {"shape": {"sphere": {"radius": 0.05}}, "mass": 0.5}
FINGER = {"shape": {"sphere": {"radius": 0.01}}, "friction": 0, "drive": {"speed": 0.25, "acceleration": 2.5}}


def under(scene, control, seconds, dtype=wp.float32, params=None):
    controls = np.tile(control, (1, round(seconds / scene.dt), 1))
    return Simulator(scene, dtype=dtype).rollout(scene.initial_state(), controls, params).numpy()[0]


def farthest(states, others):
    return np.linalg.norm((states - others)[..., :3], axis=-1).max()


def door(finger=FINGER, **joint):
    panel = {"shape": box(0.3, 0.02, 0.12), "mass": 1, "friction": 0, "position": [0.15, 0, 0]}
    hinge = {"hinge": [0, 0, 1], "at": [-0.15, 0, 0], **joint}
    return make_scene({"door": panel | {"joint": hinge}, "finger": finger | {"position": [0.2, -0.025, 0]}})


def test_a_cart_with_a_skewed_double_pendulum_moves_as_in_mujoco():
    assert trees.distance_from_mujoco(trees.skewed_pendulum(), 0.5) < 0.003


def test_in_a_minute_no_joint_opens_and_the_energy_stays():
    scene = trees.skewed_pendulum(dt=0.005)
    states = under(scene, [0.0], 60)
    assert trees.opening(scene, states) < 1e-6
    assert energy(scene, states) == pytest.approx(energy(scene, states[0]), abs=0.3)  # it swings through 3 J


@pytest.mark.parametrize("ground", [False, True])
@pytest.mark.parametrize("root", trees.ROOTS)
def test_random_trees_move_as_in_mujoco(root, ground):
    scenes = [trees.random_tree(seed, seed + 1, root, ground=ground) for seed in range(8)]
    errors = [trees.distance_from_mujoco(scene, 0.3) for scene in scenes]
    assert np.median(errors) < (0.007 if ground else 0.002) and max(errors) < 0.03


@pytest.mark.parametrize(
    ("root", "ground", "restitution", "step"),
    [
        ("world", False, 0, 1e-6),
        ("planar", True, 0, 1e-6),
        ("free", True, 0.4, 1e-5),
    ],  # bounces magnify rounding
)
def test_every_gradient_through_a_tree_is_that_of_finite_differences(root, ground, restitution, step):
    scene = trees.random_tree(4, 5, root, ground=ground, dt=0.005)
    scene = replace(scene, contacts=tuple(replace(pair, restitution=restitution) for pair in scene.contacts))
    controls = np.random.default_rng(0).uniform(-1, 1, (3, 1, 5)).repeat(40, axis=1) * scene.control_limits
    start = Simulator(scene, dtype=wp.float64).rollout(scene.initial_state(), controls[:, :2]).numpy()[:, -1]
    found = slopes(scene, with_all_parameters(scene, start, controls), step)
    assert {name: s.error for name, s in found.items() if not s.error.max() < 0.01} == {}
    for parameter in ("joint_friction", "joint_damping"):
        assert any(np.abs(s.taped).max() > 1e-3 for name, s in found.items() if name.endswith(parameter))


def test_a_pole_on_a_sliding_pivot_falls_as_the_closed_form_says():
    cart = {"shape": box(0.1, 0.1, 0.1), "mass": 1e-3, "joint": {"slide": [1, 0, 0]}}
    pole = {"shape": box(0.02, 0.02, 1, position=[0, 0, 0.5]), "mass": 1}
    scene = make_scene(
        {"cart": cart, "pole": pole | {"joint": {"hinge": [0, 1, 0], "to": "cart", "start": 0.5}}}
    )
    rate = joint_state(scene.bodies, 1, coast(scene, scene.dt)[0, -1])[1]
    assert rate / scene.dt == pytest.approx(
        GRAVITY * 0.5 * np.sin(0.5) / (1 / 12 + (0.5 * np.sin(0.5)) ** 2), rel=0.01
    )


def test_a_whip_that_cracks_within_a_step_gains_no_energy():
    def link(k):
        joint = {"hinge": [0, 1, 0], "at": [-0.05, 0, 0], "to": f"l{k - 1}" if k else None}
        return {"shape": box(0.1, 0.01, 0.01), "mass": 0.05, "position": [0.1 * k, 0, 0], "joint": joint}

    scene = replace(make_scene({f"l{k}": link(k) for k in range(8)}), contacts=())
    assert energy(scene, coast(scene, 10)[0]).max() < 0.4  # it falls through 1.6 J


@pytest.mark.parametrize("wheel_mass", [0.2, 0.01])
def test_a_car_accelerates_as_its_wheels_roll_and_stands_still_without_torque(wheel_mass):
    wheel = {
        "shape": {"cylinder": {"radius": 0.04, "height": 0.02}, "orientation": [0.5**0.5, 0, 0, 0.5**0.5]}
    }
    wheel |= {"mass": wheel_mass, "joint": {"hinge": [0, 1, 0], "to": "car", "force_limit": 1}}
    wheels = {
        f"w{k}": wheel | {"position": [0.1 * (-1) ** k, 0.1 * (-1) ** (k // 2), 0.04]} for k in range(4)
    }
    scene = make_scene(
        {"car": {"shape": box(0.3, 0.15, 0.04), "mass": 2, "position": [0, 0, 0.04]}} | wheels, ground={}
    )
    assert under(scene, [0.02] * 4, 1)[-1, 0, 7] == pytest.approx(2 / (2 + 6 * wheel_mass), rel=0.01)
    assert np.abs(coast(scene, 5)[0, -1, 0, :2]).max() < 2e-4


def test_a_floating_tree_keeps_its_momentum():
    scene = replace(trees.random_tree(3, 4, "free"), gravity=(0.0, 0.0, 0.0))
    states = under(scene, scene.control_limits / 2, 0.5, wp.float64)
    assert np.abs(states[-1, :, 7:]).max() > 0.5
    assert np.abs(momenta(scene, states)).max() < 0.01  # to first order in the step


@pytest.mark.parametrize(("force", "speed"), [(1.9, 0), (-1.9, 0), (3, 0.2), (-4, -0.4)])
def test_a_slide_sticks_below_its_friction_and_else_reaches_the_speed_of_its_damping(force, speed):
    joint = {"slide": [1, 2, 0], "friction": 2, "damping": 5, "force_limit": 10}
    scene = make_scene({"drawer": BALL | {"joint": joint}})
    position, rate = joint_state(scene.bodies, 0, under(scene, [force], 2)[-1])
    assert rate == pytest.approx(speed, abs=1e-4) and (speed or abs(position) < 1e-5)


def test_a_chain_that_its_friction_can_hold_does_not_creep():
    links = {
        f"l{k}": BALL
        | {
            "position": [0.2 * k, 0, 0],
            "joint": {
                "hinge": [0, 1, 0],
                "at": [-0.2, 0, 0],
                "to": f"l{k - 1}" if k else None,
                "friction": 1.1 * 0.5 * GRAVITY * 0.2 * (3 - k) * (4 - k) / 2,
            },
        }
        for k in range(3)
    }
    states = coast(make_scene(links), 10)[0]
    assert farthest(states, states[0]) < 1e-4


@pytest.mark.parametrize("limits", [[-0.2, 1.0], [-3.14, 3.14], [-0.5, 5.5]])
@pytest.mark.parametrize("side", [0, 1])
def test_a_hinge_stops_at_its_limits(limits, side):
    scene = make_scene({"wheel": BALL | {"joint": {"hinge": [1, 1, 1], "limits": limits, "force_limit": 1}}})
    angles, rates = joint_state(scene.bodies, 0, under(scene, [0.02 * (2 * side - 1)], 1))
    assert limits[0] - 1e-5 < angles.min() and angles.max() < limits[1] + 1e-5
    assert (angles[-1], rates[-1]) == pytest.approx((limits[side], 0), abs=1e-3)


@pytest.mark.parametrize(("dt", "iterations"), [(0.005, 16), (0.01, 2)])
@pytest.mark.parametrize(("friction", "opens"), [(0.8, True), (1.2, False)])
def test_a_finger_opens_a_door_if_its_torque_beats_the_friction(friction, opens, dt, iterations):
    scene = door(FINGER | {"drive": FINGER["drive"] | {"force": 5}}, friction=friction)
    scene = replace(scene, dt=dt, iterations=iterations)
    angle = joint_state(scene.bodies, 0, under(scene, [0, 0.05, 0], 1)[-1])[0]
    speed = 0.05 - friction / 0.2 * dt / scene.bodies[1].mass  # a drive makes up for a load one step late
    assert angle == pytest.approx((speed - 0.005) / 0.2 * opens, abs=0.01)


@pytest.mark.parametrize("iterations", [1, 16])
def test_a_door_at_its_limit_stops_a_finger_as_a_wall_would(iterations):
    scene = replace(
        door(FINGER | {"drive": FINGER["drive"] | {"force": 30}}, limits=[-1, 0]), iterations=iterations
    )
    end = under(scene, [0, 0.1, 0], 2)[-1]
    assert end[1, 1] + 0.02 == pytest.approx(30 / scene.contacts[0].stiffness, abs=3e-4)


@pytest.mark.parametrize("plant", ["warp", "mujoco"])
def test_a_plant_opens_a_door_as_a_rollout_does(plant):
    scene, world = door(friction=0.3, damping=0.01), make_plant(plant)
    controls = np.outer(np.minimum(np.arange(1, 201) * 0.01, 0.1), [0, 1, 0])
    world.reset(scene, scene.initial_state())
    rolled = Simulator(scene).rollout(scene.initial_state(), controls[None]).numpy()[0, -1]
    assert joint_state(scene.bodies, 0, rolled)[0] > 0.4
    assert world.advance(controls)[-1, :, :7] == pytest.approx(rolled[:, :7], abs=2e-3)


@pytest.mark.parametrize("iterations", [1, 16])
def test_a_cabinet_with_its_door_open_rests_on_the_ground(iterations):
    hinge = {"hinge": [0, 0, 1], "at": [-0.15, 0, 0], "to": "cabinet", "friction": 0.05, "start": -1}
    bodies = {
        "cabinet": {"shape": box(0.3, 0.3, 0.4), "mass": 3, "position": [0, 0, 0.2]},
        "door": {"shape": box(0.3, 0.02, 0.3), "mass": 0.5, "position": [0, -0.16, 0.2], "joint": hinge},
    }
    states = coast(make_scene(bodies, ground={}, physics={"iterations": iterations}), 10)[0]
    assert farthest(states, states[0]) < 3e-4


def test_a_bounce_on_a_slide_keeps_its_energy_and_its_gradient():
    elastic = BALL | {"restitution": 1, "friction": 0}
    bodies = {
        "a": elastic | {"velocity": [1, 0, 0]},
        "b": elastic | {"position": [0.2, 0, 0], "joint": {"slide": [1, 1, 0]}},
    }
    scene = make_scene(bodies, physics=WEIGHTLESS)
    start = copies(scene, 2)
    start[1, 0, 0] = 0.002
    ends = coast(scene, 0.2, start)[:, -1]
    assert energy(scene, ends) == pytest.approx(0.25, rel=0.02)
    assert (ends[1, 1, 0] - ends[0, 1, 0]) / 0.002 == pytest.approx(2 / 3, rel=0.03)


@pytest.mark.parametrize(
    ("bodies", "complaint"),
    [
        (
            {
                "a": {"joint": {"hinge": [1, 0, 0], "to": "b"}},
                "b": {"joint": {"slide": [1, 0, 0], "to": "a"}},
            },
            "loop, a to b to a",
        ),
        ({"a": {"joint": {"hinge": [1, 0, 0], "to": "cart"}}}, "'cart' is not a body"),
        ({"a": {"joint": {"hinge": [0, 0, 0]}}}, "axis of no length"),
        ({"a": {"joint": {"hinge": [0, 0, 1], "limits": [0, 90]}}}, "radians"),
        ({"a": {"joint": {"slide": [0, 0, 1]}, "free": ["z"]}}, "both `joint` and `free`"),
        ({"a": {"joint": {"slide": [0, 0, 1]}, "force_limit": {"z": 1}}}, "give the joint a `force_limit`"),
        (
            {f"b{k}": {"joint": {"slide": [0, 0, 1], "to": f"b{k - 1}" if k else None}} for k in range(33)},
            "over 32 joints",
        ),
        (
            {"a": {"free": ["x", "pitch"], "com": [0, 0, 0.5]}},
            r"slide: \[1, 0, 0\].*then.*hinge: \[0, 1, 0\]",
        ),
        ({"a": {"free": ["roll", "pitch", "yaw"], "com": [0, 0, 0.1]}}, "cannot hold a centre of mass"),
    ],
)
def test_what_cannot_be_simulated_is_refused(bodies, complaint):
    with pytest.raises(SceneError, match=complaint):
        make_scene({name: BALL | body for name, body in bodies.items()})


def test_locked_axes_refuse_a_centre_of_mass_that_they_cannot_hold():
    scene = make_scene({"a": BALL | {"free": ["x", "pitch"]}})
    coast(scene, 0.01, params={"a.com_y": 0.1})
    with pytest.raises(ValueError, match="cannot hold a centre of mass"):
        coast(scene, 0.01, params={"a.com_z": 0.1})
