"""A scene as a MuJoCo model, and our states in MuJoCo's coordinates.

Body i of the scene is body i + 1 of the model, and the actuators are the scene's controls, in order.
"""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from svdro_warp.experiment.steps import PLANT_DT
from svdro_warp.scene import Scene, SceneError
from svdro_warp.scene.extras import require
from svdro_warp.scene.model import AXES, GROUND, Body, Contact, Shape
from svdro_warp.scene.rotations import rotation_matrix

mujoco: Any = require("mujoco", extra="mujoco")

# MuJoCo's contacts are soft in the normal and friction directions alike. These settings keep the sinking
# and the creep of a resting object far below the tolerance of any goal.
CONTACT_TIME = 0.005  # s
CONTACT_IMPEDANCE = (0.95, 0.99, 0.001)
FRICTION_IMPEDANCE_RATIO = 10.0
# A body that does not feel contact is this much heavier, and its motors this much stronger.
UNFEELING_SCALE = 1e6
FRICTIONLESS = 1e-5  # MuJoCo's smallest coefficient
TO_WXYZ, TO_XYZW = [3, 0, 1, 2], [1, 2, 3, 0]


def build_model(scene: Scene, dt: float = PLANT_DT) -> Any:
    """The `mujoco.MjModel` of a scene. Contacts follow MuJoCo's own law, with the scene's frictions."""
    check_supported(scene)
    root = Element("mujoco")
    _add(root, "compiler", inertiafromgeom="false")
    scale = 1.0 if all(body.feels_contact for body in scene.bodies) else UNFEELING_SCALE
    option = _add(
        root,
        "option",
        timestep=dt,
        gravity=scene.gravity,
        cone="elliptic",
        impratio=FRICTION_IMPEDANCE_RATIO,
        integrator="implicitfast",
        tolerance=1e-8 / scale,  # the solver measures it against the mean mass
    )
    _add(option, "flag", multiccd="enable", autoreset="disable")
    _add(_add(root, "default"), "geom", contype=0, conaffinity=0)  # only the listed pairs collide
    assets, world, pairs, motors = (_add(root, tag) for tag in ("asset", "worldbody", "contact", "actuator"))
    if scene.has_ground:
        _add(world, "geom", name=f"{GROUND}/0", type="plane", size=(0, 0, 1))
    for body in scene.bodies:
        _add_body(body, world, assets, motors)
    for contact in scene.contacts:
        _add_pairs(scene, contact, pairs, dt)
    try:
        return mujoco.MjModel.from_xml_string(ElementTree.tostring(root, encoding="unicode"))
    except ValueError as error:
        raise SceneError(f"MuJoCo refuses this scene: {error}", scene.path) from error


def check_supported(scene: Scene) -> None:
    """Raises `SceneError`, naming the first thing in the scene that MuJoCo cannot model."""

    def refuse(key: str, what: str) -> None:
        raise scene.error(key, f"MuJoCo cannot model {what}. Change it, or use the warp plant.")

    for body in scene.bodies:
        if len(set(body.free) & set(AXES[3:])) == 2:
            refuse(f"bodies.{body.name}.free", "a body that turns about exactly two world axes")
    for contact in scene.contacts:
        if contact.creep_speed > 0:
            refuse(f"contacts.{contact.name}.creep_speed", "friction that grows with the speed of slip")
    for name in (*scene.uncertain, *scene.truth.parameters, *(key for e in scene.events for key in e.set)):
        if name.endswith((".stiffness", ".damping")):
            refuse(name, "a change in this parameter, because it has a contact law of its own")


def read_state(model: Any, data: Any) -> np.ndarray:
    """The (bodies, 13) state that `data.qpos` and `data.qvel` stand for."""
    mujoco.mj_kinematics(model, data)
    mujoco.mj_comPos(model, data)
    mujoco.mj_comVel(model, data)
    twists = np.empty((model.nbody - 1, 6))
    for body, twist in enumerate(twists, start=1):
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_XBODY, body, twist, 0)
    return np.concatenate([data.xpos[1:], data.xquat[1:, TO_XYZW], twists[:, 3:], twists[:, :3]], axis=1)


def write_state(model: Any, data: Any, state: np.ndarray) -> None:
    """Sets `data.qpos` and `data.qvel`. Along a locked axis, a body stays where the model was built."""
    for index in range(model.njnt):
        joint = model.joint(index)
        body = model.body(joint.bodyid[0])
        position, velocity = _joint_state(joint, body, np.asarray(state[body.id - 1], dtype=float))
        data.joint(index).qpos, data.joint(index).qvel = position, velocity


def _joint_state(joint: Any, body: Any, state: np.ndarray) -> tuple[Any, Any]:
    position, orientation, velocity, spin = np.split(state, [3, 7, 10])
    rotation, built = rotation_matrix(orientation), rotation_matrix(body.quat[TO_XYZW])
    kind = joint.type[0]
    if kind == mujoco.mjtJoint.mjJNT_FREE:
        return [*position, *orientation[TO_WXYZ]], [*velocity, *(spin @ rotation)]
    axis = built @ joint.axis
    if kind == mujoco.mjtJoint.mjJNT_SLIDE:  # slides carry the centre of mass
        arm = rotation @ body.ipos
        return axis @ (position + arm - body.pos - built @ body.ipos), axis @ (velocity + np.cross(spin, arm))
    turn = np.empty(4)
    mujoco.mju_mulQuat(turn, body.quat * [1, -1, -1, -1], orientation[TO_WXYZ])
    if kind == mujoco.mjtJoint.mjJNT_BALL:
        return turn, spin @ rotation
    return 2 * np.arctan2(turn[1:] @ joint.axis, turn[0]), axis @ spin


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    text = {
        k: v if isinstance(v, str) else " ".join(map(repr, np.ravel(v).tolist()))
        for k, v in attributes.items()
    }
    return ElementTree.SubElement(parent, tag, text)


def _add_body(body: Body, world: Element, assets: Element, motors: Element) -> None:
    orientation = np.array(body.orientation)
    element = _add(
        world, "body", pos=body.position, quat=orientation[TO_WXYZ], gravcomp=int(body.gravity_compensated)
    )
    for number, shape in enumerate(body.shapes):
        _add_shape(shape, f"{body.name}/{number}", element, assets)
    if not body.free:
        return
    scale = 1.0 if body.feels_contact else UNFEELING_SCALE
    inertia = scale * np.array(body.inertia)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    _add(element, "inertial", pos=body.com, mass=scale * body.mass, fullinertia=inertia)
    if len(body.free) == len(AXES) and not body.force_limit:
        _add(element, "freejoint")
        return

    # Slides along the world's axes, then a turn about the centre of mass: motors on them act as ours do.
    directions = dict(zip(AXES, np.tile(rotation_matrix(orientation), (2, 1)), strict=True))
    on_ball = AXES[3:] if set(AXES[3:]) <= set(body.free) else ()
    for axis in AXES:
        if axis in body.free and axis not in on_ball:
            kind = "slide" if axis in AXES[:3] else "hinge"
            _add(element, "joint", name=f"{body.name}.{axis}", type=kind, axis=directions[axis], pos=body.com)
    if on_ball:
        _add(element, "joint", name=f"{body.name}.ball", type="ball", pos=body.com)
    for axis, limit in body.force_limit:
        joint, gear = ("ball", scale * directions[axis]) if axis in on_ball else (axis, scale)
        _add(motors, "motor", jointinparent=f"{body.name}.{joint}", gear=gear, ctrlrange=(-limit, limit))


def _add_shape(shape: Shape, name: str, body: Element, assets: Element) -> None:
    geometry: dict[str, Any]
    if shape.kind == "mesh":
        _add(assets, "mesh", name=name, vertex=shape.vertices, face=shape.triangles)
        geometry = {"mesh": name}
    else:
        sizes = {"sphere": shape.radius, "box": np.array(shape.size) / 2, "plane": (0, 0, 1)}
        geometry = {"size": sizes.get(shape.kind, (shape.radius, shape.height / 2))}
    orientation = np.array(shape.orientation)[TO_WXYZ]
    _add(body, "geom", name=name, type=shape.kind, pos=shape.position, quat=orientation, **geometry)


def _add_pairs(scene: Scene, contact: Contact, pairs: Element, dt: float) -> None:
    bodies = {body.name: body for body in scene.bodies}
    if not any(
        bodies[name].free and bodies[name].feels_contact for name in contact.between if name in bodies
    ):
        return
    first, second = (
        [f"{name}/{number}" for number in range(len(bodies[name].shapes) if name in bodies else 1)]
        for name in contact.between
    )
    law = {
        "condim": 3 if contact.friction >= FRICTIONLESS else 1,
        "friction": (contact.friction, contact.friction, 0, 0, 0),
        "solref": (max(CONTACT_TIME, 2 * dt), 1.0),
        "solimp": CONTACT_IMPEDANCE,
    }
    for one in first:
        for other in second:
            _add(pairs, "pair", geom1=one, geom2=other, **law)
