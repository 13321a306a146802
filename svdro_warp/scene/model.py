"""A validated, immutable scene: what every other part of the package reads.

SI units, Z up, quaternions as (x, y, z, w).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from svdro_warp.scene.errors import SceneError, Sources
from svdro_warp.scene.format.arms import Arm
from svdro_warp.scene.format.controller import ControllerSettings
from svdro_warp.scene.format.ros import Ros
from svdro_warp.scene.format.sections import Distribution, Drive, Event, Sensor, Task, Truth

Vec3 = tuple[float, float, float]
Quat = tuple[float, float, float, float]
Triangle = tuple[int, int, int]

GROUND = "ground"
AXES = ("x", "y", "z", "roll", "pitch", "yaw")
SIZE_PARAMETERS = ("size_x", "size_y", "size_z")
BODY_PARAMETERS = ("mass", "inertia", "com_x", "com_y", "com_z", *SIZE_PARAMETERS)
JOINT_PARAMETERS = ("joint_friction", "joint_damping")
CONTACT_PARAMETERS = (
    *("friction", "stiffness", "damping"),
    *("pressure_spread", "restitution", "rolling_friction", "torsional_friction"),
)
POSITIVE_PARAMETERS = ("mass", "inertia", "stiffness", *SIZE_PARAMETERS)
STATE_SIZE = 13

DEFAULT_FRICTION = 0.5
DEFAULT_STIFFNESS = 20_000.0  # N/m at each contact point
DEFAULT_DAMPING = 100.0  # N s/m at each contact point
DEFAULT_PRESSURE_SPREAD = 0.55
DEFAULT_ITERATIONS = 16


@dataclass(frozen=True)
class Shape:
    """One convex collider, posed in its body's frame. Cylinders and capsules lie along z; planes face +z."""

    kind: Literal["sphere", "box", "cylinder", "capsule", "plane", "mesh"]
    position: Vec3 = (0.0, 0.0, 0.0)
    orientation: Quat = (0.0, 0.0, 0.0, 1.0)
    size: Vec3 = (0.0, 0.0, 0.0)  # a box's full lengths
    radius: float = 0.0
    height: float = 0.0  # a cylinder's full height; a capsule's without its caps
    vertices: tuple[Vec3, ...] = ()  # a mesh's hull
    triangles: tuple[Triangle, ...] = ()  # anticlockwise from outside


@dataclass(frozen=True)
class Visual:
    """A triangle mesh in its body's frame, drawn but not simulated."""

    vertices: tuple[Vec3, ...]
    triangles: tuple[Triangle, ...]
    color: Vec3 | None = None
    opacity: float = 1.0


@dataclass(frozen=True)
class Joint:
    """A hinge or a slide between a body and its parent, or the world."""

    kind: Literal["hinge", "slide"]
    axis: Vec3  # of unit length; like the next, in the body's frame
    at: Vec3
    parent: str | None
    anchor: Vec3  # where `at` is in the parent's frame, with the joint at zero
    rest: Quat  # and the body's orientation there
    limits: tuple[float, float] | None = None
    friction: float = 0.0  # N or N m
    damping: float = 0.0

    @property
    def middle(self) -> float:
        return sum(self.limits or ()) / 2


@dataclass(frozen=True)
class Body:
    """A rigid body and its initial state. With no `visuals`, it is drawn as its shapes."""

    name: str
    shapes: tuple[Shape, ...]
    mass: float
    com: Vec3
    inertia: tuple[Vec3, Vec3, Vec3]  # about the centre of mass, in the body's axes
    position: Vec3 = (0.0, 0.0, 0.0)
    orientation: Quat = (0.0, 0.0, 0.0, 1.0)
    velocity: Vec3 = (0.0, 0.0, 0.0)
    angular_velocity: Vec3 = (0.0, 0.0, 0.0)
    free: tuple[str, ...] = AXES  # world axes
    force_limit: tuple[tuple[str, float], ...] = ()  # by axis, in the order of AXES; or of "joint"
    gravity_compensated: bool = False
    feels_contact: bool = True
    color: Vec3 | None = None
    visuals: tuple[Visual, ...] = ()
    drive: Drive | None = None
    restitution: float | None = None  # of its material; the engine reads that of each contact
    joint: Joint | None = None  # with one, every axis is `free`
    link_of: str | None = None  # the body whose asset it is a part of
    size: Vec3 = (1.0, 1.0, 1.0)  # what its shapes and visuals have been stretched by

    @property
    def state(self) -> tuple[float, ...]:
        return (*self.position, *self.orientation, *self.velocity, *self.angular_velocity)

    @property
    def parameters(self) -> dict[str, float]:
        numbers = (self.mass, self.largest_moment, *self.com, *self.size)
        values = dict(zip(BODY_PARAMETERS, numbers, strict=True))
        if self.joint:
            values |= zip(JOINT_PARAMETERS, (self.joint.friction, self.joint.damping), strict=True)
        return values

    @property
    def controls(self) -> tuple[tuple[str, float], ...]:
        """(axis, limit) of each control: a force or a torque, or for a driven body a velocity."""
        if self.drive:
            speeds = (self.drive.speed, self.drive.angular_speed or 0.0)
            return tuple((axis, speeds[axis in AXES[3:]]) for axis in self.free)
        return self.force_limit

    @property
    def turns(self) -> bool:
        return not set(self.free).isdisjoint(AXES[3:])

    @property
    def is_ball(self) -> bool:
        """Whether it has the same shape however it is turned."""
        return all(shape.kind == "sphere" and not any(shape.position) for shape in self.shapes)

    @property
    def is_endless(self) -> bool:
        return any(shape.kind == "plane" for shape in self.shapes)

    @property
    def largest_moment(self) -> float:
        """The parameter `<body>.inertia`, in kg m^2."""
        return _largest_eigenvalue(self.inertia)


@lru_cache(maxsize=256)  # each reset of an episode asks some twenty times
def _largest_eigenvalue(matrix: tuple[Vec3, Vec3, Vec3]) -> float:
    return float(np.linalg.eigvalsh(matrix)[-1])


@dataclass(frozen=True)
class Contact:
    """A pair of bodies that can touch. Only the second may be the ground."""

    name: str
    between: tuple[str, str]
    friction: float
    stiffness: float = DEFAULT_STIFFNESS
    damping: float = DEFAULT_DAMPING
    creep_speed: float = 0.0  # above zero, friction is scaled by tanh(slip / creep_speed)
    pressure_spread: float = DEFAULT_PRESSURE_SPREAD  # a face's load is at its middle at 0, its corners at 1
    restitution: float = 0.0
    rolling_friction: float = 0.0  # m: the most torque against rolling, over the normal force
    torsional_friction: float = 0.0  # m: the same against spinning, beyond what the patch's size gives
    reach: float = 0.0  # m: for training, the gap from which a softened law begins to push


@dataclass(frozen=True)
class Scene:
    """Bodies, contacts, priors and a task. It can be pickled."""

    name: str
    path: Path
    dt: float
    gravity: Vec3
    iterations: int
    has_ground: bool
    bodies: tuple[Body, ...]
    contacts: tuple[Contact, ...]  # every pair that can touch, whether the file names it or not
    uncertain: Mapping[str, Distribution]
    truth: Truth
    task: Task | None
    sensor: Sensor
    events: tuple[Event, ...]
    controller: ControllerSettings
    sources: Sources = field(default_factory=Sources, compare=False, repr=False)
    arms: Mapping[str, Arm] = field(default_factory=dict)
    ros: Ros = field(default_factory=Ros)
    physics_given: tuple[str, ...] = ()  # the keys of `physics` that were written, which no default replaces
    seed: int = 0

    def error(self, key: str, message: str) -> SceneError:
        """An error to raise about a dotted key, such as "controller.method", with its file and line."""
        return self.sources.error(key, message)

    @property
    def body_names(self) -> list[str]:
        return [body.name for body in self.bodies]

    @property
    def driven(self) -> tuple[Body, ...]:
        return tuple(body for body in self.bodies if body.drive)

    @property
    def tracked(self) -> list[str]:
        """The bodies whose poses must come from a camera."""
        return [body.name for body in self.bodies if body.free and not body.drive]

    @property
    def control_names(self) -> list[str]:
        return [f"{body.name}.{axis}" for body in self.bodies for axis, _ in body.controls]

    @property
    def control_limits(self) -> np.ndarray:
        """The largest magnitude of each control, in N, N m, m/s or rad/s."""
        return np.array([limit for body in self.bodies for _, limit in body.controls], dtype=float)

    @property
    def parameters(self) -> dict[str, float]:
        """Every named parameter and its nominal value: the bodies' first, then the contacts'."""
        values = {f"{body.name}.{key}": x for body in self.bodies for key, x in body.parameters.items()}
        for contact in self.contacts:
            values |= {f"{contact.name}.{key}": getattr(contact, key) for key in CONTACT_PARAMETERS}
        return values

    def initial_state(self) -> np.ndarray:
        """(bodies, 13): position, quaternion, linear and angular velocity of each body's origin."""
        return np.array([body.state for body in self.bodies])
