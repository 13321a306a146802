"""Both plants against closed forms, so that neither is judged only by the other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from svdro_warp.experiment.plants.protocol import PLANTS, make_plant
from svdro_warp.experiment.truth import draw_truth
from svdro_warp.scene import SceneError, load_scene
from svdro_warp.scene.edit import with_parameters
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.model import Shape

both_plants = pytest.mark.parametrize("plant", PLANTS)
BOX = "shape: {box: {size: [0.3, 0.2, 0.1]}}, mass: 2"
ON_FLOOR = f"""
ground: {{friction: 0.4}}
bodies:
  box: {{{BOX}, position: [0, 0, 0.05], force_limit: {{x: 20}}}}
contacts:
  floor: {{between: [box, ground], friction: 0.3}}
"""


def run(plant, scene, seconds, control=None, state=None):
    plant = make_plant(plant)
    plant.reset(scene, scene.initial_state() if state is None else state)
    control = np.zeros(len(scene.control_names)) if control is None else control
    return plant.advance(np.tile(control, (round(seconds / scene.dt), 1)))


def centre_of_mass(state, body):
    return state[:3] + Rotation.from_quat(state[3:7]).apply(np.array(body.com))


@both_plants
def test_a_force_acts_at_the_centre_of_mass_along_world_axes_and_is_clamped(scene_from, plant):
    turned = Rotation.from_rotvec([0.3, 0.5, 0.9]).as_quat().tolist()
    limits = "force_limit: {x: 1, y: 4}, gravity_compensated: true"
    scene = scene_from(f"bodies:\n  box: {{{BOX}, orientation: {turned}, {limits}}}")
    scene = with_parameters(scene, {"box.com_x": 0.05, "box.com_z": -0.02})
    end = run(plant, scene, 0.5, [3.0, -2.0])[-1, 0]
    np.testing.assert_allclose(end[7:], [0.25, -0.5, 0, 0, 0, 0], atol=1e-4)
    np.testing.assert_allclose(end[:3], [0.0625, -0.125, 0], atol=5e-4)


@both_plants
@pytest.mark.parametrize("free", ["[x, y, yaw]", "[x, y, z, roll, pitch, yaw]"])
def test_a_torque_about_a_world_axis_adds_that_angular_momentum(scene_from, plant, free):
    turned = Rotation.from_rotvec([0.3, 0.5, 0.9]).as_quat().tolist()
    body = f"{BOX}, orientation: {turned}, free: {free}, force_limit: {{yaw: 1}}"
    scene = scene_from(f"physics: {{gravity: [0, 0, 0]}}\nbodies:\n  box: {{{body}}}")
    scene = with_parameters(scene, {"box.com_x": 0.05})
    end, box = run(plant, scene, 0.5, [0.05])[-1, 0], scene.bodies[0]
    rotation = Rotation.from_quat(end[3:7]).as_matrix()
    momentum = rotation @ np.array(box.inertia) @ rotation.T @ end[10:]
    assert momentum[2] == pytest.approx(0.025, rel=0.01)
    np.testing.assert_allclose(momentum[:2] if "roll" in free else end[10:12], 0, atol=2e-4)
    np.testing.assert_allclose(
        centre_of_mass(end, box), centre_of_mass(scene.initial_state()[0], box), atol=1e-4
    )


@both_plants
def test_a_ball_slows_by_its_rolling_friction(scene_from, plant):
    ball = "{shape: {sphere: {radius: 0.05}}, mass: 1, position: [0, 0, 0.05]}"
    floor = "{between: [ball, ground], friction: 0.8, rolling_friction: 0.001}"
    scene = scene_from(f"ground: {{}}\nbodies: {{ball: {ball}}}\ncontacts: {{floor: {floor}}}")
    state = scene.initial_state()
    state[0, [7, 11]] = 0.5, 10.0
    lost = 0.5 - run(plant, scene, 1.0, state=state)[-1, 0, 7]
    assert lost == pytest.approx(5 / 7 * 9.81 * 0.001 / 0.05, rel=0.1)


@both_plants
def test_a_sliding_box_stops_where_coulomb_says(scene_from, plant):
    scene = scene_from(ON_FLOOR)
    state = scene.initial_state()
    state[0, 7:9] = 0.6, 0.8
    end = run(plant, scene, 0.6, state=state)[-1, 0]
    np.testing.assert_allclose(end[:2], np.array([0.6, 0.8]) / (2 * 0.3 * 9.81), rtol=0.03)


@both_plants
def test_a_box_pushed_at_80_percent_of_its_friction_stays(scene_from, plant):
    states = run(plant, scene_from(ON_FLOOR), 1.5, [0.8 * 0.3 * 2 * 9.81])
    assert abs(states[-1, 0, 0] - states[99, 0, 0]) < 1e-3  # over one second


@both_plants
@pytest.mark.parametrize("name", ["pusht", "tray_cup", "wine_glass"])
def test_a_shipped_scene_rests(name, plant):
    world = draw_truth(load_scene(name), 0)
    states = run(plant, world.scene, 2.0, state=world.state)
    np.testing.assert_allclose(states[-1, :, :7], world.state[:, :7], atol=1e-3)
    np.testing.assert_allclose(states[-1, :, :3], states[199, :, :3], atol=2e-5)


@both_plants
@pytest.mark.parametrize(("feels", "moving_mass"), [("true", 2.5), ("false", 0.5)])
def test_a_tray_carries_a_box_and_feels_it_or_not(scene_from, plant, feels, moving_mass):
    tray = f"shape: {{box: {{size: [1, 1, 0.02]}}}}, mass: 0.5, force_limit: {{x: 5}}, feels_contact: {feels}"
    scene = scene_from(f"bodies:\n  tray: {{{tray}, free: [x]}}\n  box: {{{BOX}, position: [0, 0, 0.06]}}")
    end = run(plant, scene, 0.5, [1.0])[-1]
    np.testing.assert_allclose(end[:, 7], 0.5 / moving_mass, rtol=0.01)


def test_every_kind_of_shape_rests_at_its_height_in_mujoco(scene_from):
    scene = scene_from(ON_FLOOR)
    on_side = tuple(Rotation.from_euler("x", np.pi / 2).as_quat())
    vertices, triangles = tessellate(Shape("box", size=(0.2, 0.2, 0.08)))
    shapes = [
        Shape("sphere", radius=0.03, position=(0, 0, -0.01)),
        Shape("cylinder", radius=0.1, height=0.08),
        Shape("capsule", radius=0.04, height=0.2, orientation=on_side),
        Shape("mesh", vertices=tuple(map(tuple, vertices)), triangles=tuple(map(tuple, triangles))),
    ]
    for shape in shapes:
        alone = replace(scene, bodies=(replace(scene.bodies[0], shapes=(shape,)),))
        assert run("mujoco", alone, 0.5)[-1, 0, 2] == pytest.approx(0.04, abs=2e-4), shape.kind


@pytest.mark.parametrize("extra", ["", ", force_limit: {x: 1}", ", free: [x, y, z, yaw]"])
def test_a_state_survives_a_round_trip_through_mujoco(scene_from, extra):
    from svdro_warp.experiment.plants.mujoco_model import build_model, mujoco, read_state, write_state

    built = Rotation.from_rotvec([0.4, -0.2, 0.1])
    scene = scene_from(f"bodies:\n  box: {{{BOX}, orientation: {built.as_quat().tolist()}{extra}}}")
    model = build_model(with_parameters(scene, {"box.com_x": 0.05, "box.com_y": -0.03}))
    axes = np.array([0, 0, 1]) if "free" in extra else np.array([0.5, -0.7, 1])
    orientation = (Rotation.from_rotvec(1.3 * axes) * built).as_quat()
    state = np.array([[1, 2, 3, *orientation, 0.1, 0.2, 0.3, *(2 * axes)]])
    data = mujoco.MjData(model)
    write_state(model, data, state)
    np.testing.assert_allclose(read_state(model, data), state, atol=1e-9)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"contacts.floor.creep_speed": 0.2}, "contacts.floor.creep_speed"),
        ({"bodies.block.free": ["x", "y", "z", "roll", "yaw"]}, "bodies.block.free"),
        ({"uncertain": {"floor.stiffness": {"uniform": [1e3, 1e4]}}}, "floor.stiffness"),
    ],
)
def test_what_mujoco_cannot_model_is_refused_by_name(overrides, key):
    with pytest.raises(SceneError, match=f"{key}: MuJoCo cannot model"):
        run("mujoco", load_scene("pusht", overrides), 0.01)
