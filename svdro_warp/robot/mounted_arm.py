"""An arm as a scene sets it up: on its base, with its tool on its flange."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from svdro_warp.robot.arm_model import ArmModel, read_arm_model
from svdro_warp.robot.mjcf import Document, add, body_name, full_inertia, placed
from svdro_warp.robot.model_files import find_file
from svdro_warp.scene import Scene, SceneError
from svdro_warp.scene.format.arms import Arm
from svdro_warp.scene.geometry.rotations import turned
from svdro_warp.scene.model import Body, Shape

TOUCHES_ARMS = {"conaffinity": 1}  # the attributes of a geom that an arm can hit
_OF_AN_ARM = {"contype": 1, **TOUCHES_ARMS}
_ROD_FRICTION = 0.3


@dataclass(frozen=True, eq=False)
class MountedArm:
    """In a MuJoCo model, its links and joints are `<name>.<their own name>`."""

    name: str
    settings: Arm
    model: ArmModel
    tool: Body

    @property
    def link_names(self) -> list[str]:
        return [f"{self.name}.{link.name}" for link in self.model.links]

    @property
    def joint_names(self) -> list[str]:
        return [f"{self.name}.{joint.name}" for joint in self.model.joints]

    @property
    def mount_name(self) -> str:
        """Of the body at the flange, which holds the rod."""
        return f"{self.name}..mount"

    @property
    def tool_name(self) -> str:
        return body_name(self.tool.name)

    @property
    def joint_speeds(self) -> np.ndarray:
        return np.array(self.settings.joint_speeds or [joint.speed for joint in self.model.joints])

    @property
    def rod(self) -> tuple[Shape, ...]:
        """From the flange to the tool's origin, in the flange's frame. There is none if the two coincide."""
        mount = self.settings.mount
        x, y, z = mount.position
        if (length := float(np.linalg.norm(mount.position))) < 1e-4:
            return ()
        heading = np.arctan2(y, x)
        tilt = np.arctan2(np.hypot(x, y), z) * np.array([-np.sin(heading), np.cos(heading), 0.0])
        along = tuple(turned(np.array([0.0, 0, 0, 1]), tilt).tolist())
        return (Shape("cylinder", (x / 2, y / 2, z / 2), along, radius=mount.radius, height=length),)

    def add_to(self, document: Document) -> None:
        """The links, the mount and the tool. There are no actuators: torques go in `qfrc_applied`."""
        settings, mount, tool = self.settings, self.settings.mount, self.tool
        base = add(document.world, "body", **placed((*settings.position, *settings.orientation)))
        bodies: list[Element] = []
        for link, name in zip(self.model.links, self.link_names, strict=True):
            body = add(bodies[link.parent] if bodies else base, "body", name=name, **placed(link.pose))
            add(body, "inertial", **link.inertial)
            for joint in link.joints:
                limits = {"range": joint.limits} if np.isfinite(joint.limits).all() else {}
                add(body, "joint", name=f"{self.name}.{joint.name}", **joint.attributes, **limits)
            document.add_shapes(body, name, link.shapes, **_OF_AN_ARM)
            bodies.append(body)
        for one, other in sorted({*self.model.apart, *self._neighbours_of_the_base()}):
            add(document.contacts, "exclude", body1=self.link_names[one], body2=self.link_names[other])

        flange = add(
            bodies[self.model.flange_link], "body", name=self.mount_name, **placed(self.model.flange_pose)
        )
        document.add_shapes(
            flange, self.mount_name, self.rod, priority=1, friction=_ROD_FRICTION, **_OF_AN_ARM
        )
        body = add(flange, "body", name=self.tool_name, **placed((*mount.position, *mount.orientation)))
        inertia = full_inertia(tool.inertia) * mount.mass / tool.mass
        add(body, "inertial", pos=tool.com, mass=mount.mass, fullinertia=inertia)
        document.add_shapes(body, tool.name, tool.shapes, **TOUCHES_ARMS)

    def _neighbours_of_the_base(self) -> Iterable[tuple[int, int]]:
        """MuJoCo lets the two sides of a joint overlap, except when one of them is fixed."""
        depths: list[int] = []
        for link in self.model.links:
            depths.append(bool(link.joints) + (depths[link.parent] if depths else 0))
        fixed, first = ([link for link, depth in enumerate(depths) if depth == n] for n in (0, 1))
        return itertools.product(fixed, first)


def mounted_arms(scene: Scene) -> list[MountedArm]:
    """The scene's arms, in order. Raises `SceneError` if a model is missing or does not suit its settings."""
    return [_mounted(scene, name, settings) for name, settings in scene.arms.items()]


def _mounted(scene: Scene, name: str, settings: Arm) -> MountedArm:
    written_in, _ = scene.sources.place(f"arms.{name}.model")
    try:
        path = find_file(settings.model, written_in.resolve().parent if written_in else Path())
        model = read_arm_model(path, settings.flange)
    except SceneError as error:
        located = scene.error(f"arms.{name}.{error.key or 'model'}", error.message)
        raise type(error)(*located.args) from None
    joints = [joint.name for joint in model.joints]
    for key in ("posture", "joint_speeds"):
        if (given := getattr(settings, key)) is not None and len(given) != len(joints):
            message = f"has {len(given)} numbers. Give one for each joint: {', '.join(joints)}."
            raise scene.error(f"arms.{name}.{key}", message)
    return MountedArm(name, settings, model, scene.bodies[scene.body_names.index(settings.carries)])
