"""MuJoCo as the plant: physics that the controller's model does not share, and the scene's arms."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from svdro_warp.experiment.plants.faults import ARM_COLLISION, DIVERGED, DRIVE_LIMIT
from svdro_warp.experiment.plants.mujoco_model import body_ids, build_model, read_state, write_state
from svdro_warp.experiment.plants.set_points import SetPoints
from svdro_warp.experiment.plants.tool_servo import ToolServo, with_headroom
from svdro_warp.experiment.steps import substeps_of
from svdro_warp.robot.mjcf import mujoco, owner_of
from svdro_warp.robot.mounted_arm import MountedArm, mounted_arms
from svdro_warp.scene import Scene

if TYPE_CHECKING:
    from svdro_warp.experiment.plants.arm_servo import ArmServo

LONGEST_AIM = 5  # steps between two solutions of the inverse kinematics
_INSTABILITIES = [int(getattr(mujoco.mjtWarning, f"mjWARN_BAD{what}")) for what in ("QPOS", "QVEL", "QACC")]


class MujocoPlant:
    """A `Plant` on MuJoCo, with elliptic friction cones."""

    name = "mujoco"
    simulated = True
    fault: str | None = None

    def __init__(self, *, limit_commands: bool = False) -> None:
        self._limit_commands = limit_commands
        self._set_points: SetPoints | None = None
        self._arm_servos: dict[str, ArmServo] = {}  # by tool
        self._arm_settings: dict = {}

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        self._substeps = substeps_of(scene)
        dt, arms = scene.dt / self._substeps, mounted_arms(scene)
        set_points = SetPoints(scene, 1, self._limit_commands)
        set_points.take_over(self._set_points)
        if not set_points.reset(0, state) or scene.arms != self._arm_settings:
            self._arm_servos = {arm.tool.name: _servo_at_rest(scene, arm, state, dt) for arm in arms}
            self.joint_positions = self._joints()[None]
        self._set_points, self._arm_settings, self.fault = set_points, dict(scene.arms), None

        # A locked axis has no joint to set, so the model is built with the bodies already in place.
        bodies = tuple(
            replace(body, position=tuple(row[:3]), orientation=tuple(row[3:7]))
            for body, row in zip(scene.bodies, state.tolist(), strict=True)
        )
        placed = with_headroom(replace(scene, bodies=bodies))
        model = build_model(placed, dt, arms)
        data = mujoco.MjData(model)
        self._bodies = body_ids(model, scene)
        write_state(model, data, state, placed)
        for servo in self._arm_servos.values():
            servo.attach(model, data)
        self._model, self._data = model, data
        self._servos = [
            self._arm_servos.get(body.name)
            or ToolServo(model, data, body, index, partial(read_state, model, data, np.array([index])))
            for body, index in zip(placed.bodies, self._bodies, strict=True)
            if body.drive
        ]
        self._motors = np.flatnonzero([not body.drive for body in scene.bodies for _ in body.controls])
        self._forbidden = _forbidden_contacts(model, scene, arms) if arms else None
        return read_state(model, data, self._bodies)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        assert self._set_points is not None
        path = self._set_points.advance(controls[None]) if self._servos else None
        states, joints, collided = [], [], False
        for step, control in enumerate(controls):
            self._data.ctrl = control[self._motors]
            if path is None:
                mujoco.mj_step(self._model, self._data, self._substeps)
            else:
                collided |= self._follow(path, step * self._substeps)
            states.append(read_state(self._model, self._data, self._bodies))
            joints.append(self._joints())
        self.joint_positions = np.array(joints)
        self._set_points.arrived_at(states[-1][None])
        faults = {
            DIVERGED: self._data.warning.number[_INSTABILITIES].any(),
            DRIVE_LIMIT: self._set_points.broken[0],
            ARM_COLLISION: collided,
        }
        self.fault = next((fault for fault, happened in faults.items() if happened), None)
        return np.array(states)

    def _follow(self, path: np.ndarray, start: int) -> bool:
        """One step of the scene, from step `start` of the path. True if an arm hit something."""
        collided, end = False, start + self._substeps
        for first in range(start, end, LONGEST_AIM):
            steps = min(LONGEST_AIM, end - first)
            for index, servo in enumerate(self._servos):
                servo.aim(path[0, first : first + steps + 1, index])
            for step in range(steps):
                for servo in self._servos:
                    servo.pull(step)
                mujoco.mj_step(self._model, self._data)
                if self._forbidden is not None:
                    geoms = self._data.contact.geom
                    collided = collided or bool(self._forbidden[geoms[:, 0], geoms[:, 1]].any())
        return collided

    def _joints(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(servo.joints for servo in self._arm_servos.values())])


def _servo_at_rest(scene: Scene, arm: MountedArm, state: np.ndarray, dt: float) -> "ArmServo":
    from svdro_warp.experiment.plants.arm_servo import ArmServo  # only arms need mink
    from svdro_warp.robot.kinematics import Kinematics
    from svdro_warp.robot.reach import start_posture

    kinematics = Kinematics(scene, arm)
    pose = state[scene.body_names.index(arm.tool.name), :7]
    return ArmServo(kinematics, start_posture(scene, kinematics, pose), dt)


def _forbidden_contacts(model: Any, scene: Scene, arms: list[MountedArm]) -> np.ndarray:
    """(geoms, geoms): a link may touch nothing, and a mount's rod only the objects, as its tool does."""
    owners = np.array([owner_of(model.geom(geom)) for geom in range(model.ngeom)])
    links = np.isin(owners, [name for arm in arms for name in arm.link_names])
    rods = np.isin(owners, [arm.mount_name for arm in arms])
    objects = np.isin(owners, [body.name for body in scene.bodies if body.free and not body.controls])
    forbidden = links[:, None] | (rods[:, None] & ~objects)
    return forbidden | forbidden.T
