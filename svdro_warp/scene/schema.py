"""The keys of a scene file. `python -m svdro_warp.scene > docs/scene.schema.json` publishes them."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from svdro_warp.scene import limits
from svdro_warp.scene.controller_settings import ControllerSettings
from svdro_warp.scene.model import (
    DEFAULT_DAMPING,
    DEFAULT_FRICTION,
    DEFAULT_ITERATIONS,
    DEFAULT_STIFFNESS,
)
from svdro_warp.scene.sections import (
    Distribution,
    Event,
    NonNegative,
    OneOf,
    Positive,
    Section,
    Sensor,
    Task,
    Triple,
    Truth,
)
from svdro_warp.scene.vectors import frozen, unit

FORMAT = 1
USD_SUFFIXES = (".usd", ".usda", ".usdc", ".usdz")


def _normalised(quaternion: tuple[float, ...]) -> Any:
    if not 0.5 < sum(x * x for x in quaternion) <= 4:
        raise ValueError("must be a unit quaternion [x, y, z, w]; no rotation is [0, 0, 0, 1].")
    return frozen(unit(quaternion))


Quaternion = Annotated[tuple[float, float, float, float], AfterValidator(_normalised)]
Axis = Literal["x", "y", "z", "roll", "pitch", "yaw"]
Fraction = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[float, Field(ge=1e-6, le=1e6)]


class Physics(Section):
    """The time step, gravity and the contact solver."""

    dt: Annotated[float, Field(ge=1e-6, le=1)] = Field(
        default=0.005, description="The time step, in seconds."
    )
    gravity: Triple = Field(default=(0.0, 0.0, -9.81), description="In m/s^2.")
    iterations: int = Field(
        default=DEFAULT_ITERATIONS, ge=1, le=1000, description="Contact sweeps in each step."
    )


class Ground(Section):
    """A plane at z = 0, named "ground"."""

    friction: NonNegative = DEFAULT_FRICTION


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
    position: Triple = (0.0, 0.0, 0.0)
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)


class AssetEntry(Section):
    """A body in a USD file."""

    path: str = Field(description="Relative to the file in which it is written.")
    prim: str | None = Field(
        default=None, description="By default the only rigid body, or else the whole model."
    )
    scale: Length = Field(default=1.0, description="Multiplies lengths, for a file whose units are wrong.")
    axes: Literal["stage", "prim"] = Field(default="stage", description="Whose axes become the body's.")


class BodyEntry(Section):
    """A rigid body. Keys given here override its asset."""

    asset: str | AssetEntry | None = Field(default=None, description="A .usd, .usda, .usdc or .usdz file.")
    shape: ShapeEntry | Annotated[tuple[ShapeEntry, ...], Field(min_length=1)] | None = None
    mass: Positive | None = Field(default=None, description="In kg.")
    density: Positive | None = Field(default=None, description="In kg/m^3, in place of `mass`.")
    inertia: Positive | None = Field(default=None, description="The largest principal moment, in kg m^2.")
    com: Triple | None = Field(default=None, description="The centre of mass, in the body's frame.")
    friction: NonNegative | None = Field(
        default=None, description="A pair takes the mean of its two frictions."
    )
    position: Triple = (0.0, 0.0, 0.0)
    orientation: Quaternion = Field(default=(0.0, 0.0, 0.0, 1.0), description="A quaternion [x, y, z, w].")
    velocity: Triple = (0.0, 0.0, 0.0)
    angular_velocity: Triple = (0.0, 0.0, 0.0)
    free: tuple[Axis, ...] = Field(default=get_args(Axis), description="World axes it moves in; [] is fixed.")
    force_limit: dict[Axis, Positive] = Field(
        default={}, description="Actuated axes, with limits in N or N m."
    )
    gravity_compensated: bool = Field(default=False, description="Gravity does not act on the body.")
    feels_contact: bool = Field(
        default=True, description="If false, it pushes others but is not pushed back."
    )
    color: tuple[Fraction, Fraction, Fraction] | None = Field(default=None, description="Red, green, blue.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.asset is None and self.shape is None:
            raise ValueError("needs an `asset` or a `shape`, such as `shape: {sphere: {radius: 0.05}}`.")
        if self.mass is not None and self.density is not None:
            raise ValueError("has both `mass` and `density`. Keep one.")
        if self.free and self.asset is None and self.mass is None and self.density is None:
            raise ValueError("needs a `mass` or a `density`, or `free: []` if it is fixed.")
        return self


class ContactEntry(Section):
    """Names a pair of bodies, and overrides how they touch."""

    between: tuple[str, str]
    friction: NonNegative | None = Field(
        default=None, description="By default, the mean of the two frictions."
    )
    stiffness: Positive = Field(default=DEFAULT_STIFFNESS, description="In N/m, at each contact point.")
    damping: NonNegative = Field(default=DEFAULT_DAMPING, description="In N s/m, at each contact point.")
    creep_speed: NonNegative = Field(
        default=0.0, description="Above 0, friction is scaled by tanh(slip / this)."
    )
    enabled: bool = Field(default=True, description="If false, the two pass through each other.")


class SceneFile(Section):
    """A scene of svdro_warp. SI units, Z up."""

    format: Literal[1]
    extends: str | None = Field(
        default=None, description="The scene that this one changes: a path or a shipped name."
    )
    physics: Physics = Physics()
    ground: Ground | None = None
    bodies: dict[str, BodyEntry] = Field(min_length=1, max_length=limits.BODIES)
    contacts: dict[str, ContactEntry] = Field(
        default={}, description="Named pairs. Unnamed ones collide too."
    )
    uncertain: dict[str, Distribution] = Field(default={}, description="The prior of each unknown parameter.")
    truth: Truth = Truth()
    task: Task | None = None
    sensor: Sensor = Sensor()
    events: tuple[Event, ...] = ()
    controller: ControllerSettings = ControllerSettings.model_validate({})
