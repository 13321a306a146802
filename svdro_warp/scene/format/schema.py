"""The keys of a scene file. scripts/write_schema.py publishes them."""

import math
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from svdro_warp.scene import limits
from svdro_warp.scene.format.arms import Arm
from svdro_warp.scene.format.controller import ControllerSettings, Iterations
from svdro_warp.scene.format.ros import Ros
from svdro_warp.scene.format.sections import (
    UNTURNED,
    ZERO,
    Distribution,
    Drive,
    Event,
    Fraction,
    NonNegative,
    OneOf,
    Positive,
    Quaternion,
    Range,
    Section,
    Sensor,
    Task,
    Triple,
    Truth,
    optional,
)
from svdro_warp.scene.model import (
    DEFAULT_DAMPING,
    DEFAULT_FRICTION,
    DEFAULT_ITERATIONS,
    DEFAULT_PRESSURE_SPREAD,
    DEFAULT_STIFFNESS,
)

FORMAT = 1
WIDEST_HINGE = 6.281  # rad: just short of a turn
USD_SUFFIXES = (".usd", ".usda", ".usdc", ".usdz")


Axis = Literal["x", "y", "z", "roll", "pitch", "yaw"]
Length = Annotated[float, Field(ge=1e-6, le=1e6)]


class Physics(Section):
    """The time step, gravity and the contact solver."""

    dt: Annotated[float, Field(ge=1e-6, le=1)] = optional(0.005, "The time step, in seconds.")
    gravity: Triple = optional((0.0, 0.0, -9.81), "In m/s^2.")
    iterations: Iterations = optional(DEFAULT_ITERATIONS, "Contact sweeps in each step.")


class Ground(Section):
    """A plane at z = 0, named "ground"."""

    friction: NonNegative = DEFAULT_FRICTION
    restitution: Fraction | None = None


class Sphere(Section):
    radius: Length


class Box(Section):
    size: tuple[Length, Length, Length] = Field(description="Full lengths.")


class Rod(Section):
    """A cylinder or a capsule along z. A capsule's height leaves out its caps."""

    radius: Length
    height: Length


class Plane(Section):
    """Endless, and solid below z = 0. Only a fixed body can have one."""


class ConvexMesh(Section):
    """The convex hull of some points."""

    vertices: tuple[Triple, ...] = Field(min_length=4)


class ShapeEntry(OneOf):
    """Exactly one kind of shape, posed in its body's frame."""

    kinds = ("sphere", "box", "cylinder", "capsule", "plane", "mesh")

    sphere: Sphere | None = None
    box: Box | None = None
    cylinder: Rod | None = None
    capsule: Rod | None = None
    plane: Plane | None = None
    mesh: ConvexMesh | None = None
    position: Triple = ZERO
    orientation: Quaternion = UNTURNED


class AssetEntry(Section):
    """A body in a USD, mesh, URDF or MJCF file."""

    path: str = Field(description="Relative to the file in which it is written.")
    prim: str | None = optional(None, "By default the only rigid body, or else the whole model.")
    scale: Length = optional(1.0, "Multiplies lengths, for a file whose units are wrong.")
    links: bool = optional(True, "If false, its joints and what they hold are left out.")
    axes: Literal["stage", "prim"] = optional("stage", "Whose axes become the body's.")
    frame: Literal["file", "resting"] = optional("file", "resting: on its broadest side, at its origin.")
    up: Literal["x", "-x", "y", "-y", "z", "-z"] | None = optional(None, "It rests with this axis up.")
    colliders: Literal["auto", "hull", "coacd"] = optional("auto", "What a concave mesh becomes.")


class JointSettings(Section):
    """How a joint moves."""

    limits: Range | None = optional(None, "[lowest, highest], in rad or m.")
    start: float = optional(0.0, "Its first position, or else the nearest limit.")
    friction: NonNegative = optional(0.0, "In N m or N.")
    damping: NonNegative = optional(0.0, "In N m s/rad or N s/m.")
    force_limit: Positive | None = optional(None, "Of its control `<body>.joint`, in N m or N.")


class JointEntry(OneOf, JointSettings):
    """A hinge or a slide, by its axis in the body's frame. It is at 0 where the scene places the bodies."""

    kinds = ("hinge", "slide")

    hinge: Triple | None = None
    slide: Triple | None = None
    to: str | None = optional(None, "The parent; by default, the world.")
    at: Triple = optional(ZERO, "A point of a hinge's axis, in the body's frame.")

    @model_validator(mode="after")
    def _can_move(self) -> Self:
        if math.hypot(*getattr(self, self.kind)) < 1e-9:
            raise ValueError(f"has an axis of no length. Give a direction, as in `{self.kind}: [0, 0, 1]`.")
        if self.hinge and self.limits and self.limits[1] - self.limits[0] > WIDEST_HINGE:
            raise ValueError(
                f"has limits over {WIDEST_HINGE} rad apart, and a state does not count whole turns. "
                "Angles are in radians. Narrow them, or leave them out."
            )
        return self


class BodyEntry(Section):
    """A rigid body. Keys given here override its asset."""

    asset: str | AssetEntry | None = optional(None, "A USD, OBJ, STL, PLY, GLB, URDF or MJCF file.")
    scale: Length = optional(1.0, "Multiplies the lengths of its asset.")
    shape: ShapeEntry | Annotated[tuple[ShapeEntry, ...], Field(min_length=1)] | None = None
    mass: Positive | None = optional(None, "In kg.")
    density: Positive | None = optional(None, "In kg/m^3, in place of `mass`.")
    inertia: Positive | None = optional(None, "The largest principal moment, in kg m^2.")
    com: Triple | None = optional(None, "The centre of mass, in the body's frame.")
    friction: NonNegative | None = optional(None, "A pair takes the mean of its two frictions.")
    restitution: Fraction | None = optional(None, "A pair takes the mean of those that its bodies have.")
    position: Triple = ZERO
    orientation: Quaternion = optional(UNTURNED, "A quaternion [x, y, z, w].")
    velocity: Triple = ZERO
    angular_velocity: Triple = ZERO
    free: tuple[Axis, ...] = optional(get_args(Axis), "World axes it moves in; [] is fixed.")
    force_limit: dict[Axis, Positive] = optional({}, "Actuated axes, with limits in N or N m.")
    joint: JointEntry | None = optional(None, "In place of `free`.")
    joints: dict[str, JointSettings] = optional({}, "Changes to its asset's joints, by their links.")
    drive: Drive | None = optional(None, "It follows set points, and needs no mass.")
    gravity_compensated: bool = optional(False, "Gravity does not act on the body.")
    feels_contact: bool = optional(True, "If false, it pushes others but is not pushed back.")
    color: tuple[Fraction, Fraction, Fraction] | None = optional(None, "Red, green, blue.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.asset is None and self.shape is None:
            raise ValueError("needs an `asset` or a `shape`, such as `shape: {sphere: {radius: 0.05}}`.")
        if self.mass is not None and self.density is not None:
            raise ValueError("has both `mass` and `density`. Keep one.")
        if self.drive and self.force_limit:
            raise ValueError("has both `drive` and `force_limit`. Keep one.")
        if self.joint and (self.drive or self.force_limit or not self.feels_contact):
            raise ValueError(
                "has a `joint`, so it takes no `drive`, `force_limit` or `feels_contact`. "
                "For a motor, give the joint a `force_limit`."
            )
        if self.joint and set(self.free) != set(get_args(Axis)):
            raise ValueError("has both `joint` and `free`. Keep one.")
        if self.free and not (self.asset or self.mass or self.density or self.drive):
            raise ValueError("needs a `mass` or a `density`, or `free: []` if it is fixed.")
        return self


class ContactEntry(Section):
    """Names a pair of bodies, and overrides how they touch."""

    between: tuple[str, str]
    friction: NonNegative | None = optional(None, "By default, the mean of the two frictions.")
    stiffness: Positive = optional(DEFAULT_STIFFNESS, "In N/m, at each contact point.")
    damping: NonNegative = optional(DEFAULT_DAMPING, "In N s/m, at each contact point.")
    pressure_spread: Fraction = optional(DEFAULT_PRESSURE_SPREAD, "0 loads a face's middle, 1 its corners.")
    restitution: Fraction | None = optional(None, "The share of its speed that an impact gives back.")
    rolling_friction: NonNegative = optional(0.0, "In m: the most torque against rolling, over the load.")
    torsional_friction: NonNegative = optional(0.0, "In m: the same against spinning, beyond a face's own.")
    creep_speed: NonNegative = optional(0.0, "Above 0, friction is scaled by tanh(slip / this).")
    enabled: bool = optional(True, "If false, the two pass through each other.")


class SceneFile(Section):
    """A scene of svdro_warp. SI units, Z up."""

    format: Literal[1]
    extends: str | None = optional(None, "The scene that this one changes: a path or a shipped name.")
    physics: Physics = Physics()
    ground: Ground | None = None
    bodies: dict[str, BodyEntry] = Field(min_length=1, max_length=limits.BODIES)
    contacts: dict[str, ContactEntry] = optional({}, "Named pairs. Unnamed ones collide too.")
    arms: dict[str, Arm] = optional({}, "The robot arms that carry driven bodies.")
    ros: Ros = Ros()
    uncertain: dict[str, Distribution] = optional({}, "The prior of each unknown parameter.")
    truth: Truth = Truth()
    seed: int = Field(default=0, ge=0, description="The default --seed of `svdro run` and `svdro view`.")
    task: Task | None = None
    sensor: Sensor = Sensor()
    events: tuple[Event, ...] = ()
    controller: ControllerSettings = ControllerSettings.model_validate({})
