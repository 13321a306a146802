"""The joint servos of a simulated arm, which make its tool follow a set point."""

import copy
from typing import Any

import numpy as np

from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mjcf import mujoco
from svdro_warp.scene.geometry.rotations import turned
from svdro_warp.scene.geometry.vectors import no_longer_than
from svdro_warp.scene.model import AXES

LOOK_AHEAD = 0.02  # s: the time constant with which the joints' targets converge on the set point
FULL_TORQUE_ERROR = 0.006  # rad or m: the error at which a servo reaches its torque limit
FASTEST = 0.4  # the share of a velocity error that a servo may undo in one step, so a light link is stable
INTEGRAL_TIME = 0.1  # s
LEAD_ALLOWANCE = 0.001  # m


class JointServo:
    """Inverse dynamics and PID at each joint, within its torque and the drive's force.

    It knows the mass of the arm and its tool, but not what the tool carries or pushes.
    """

    def __init__(self, kinematics: Kinematics, joints: np.ndarray, dt: float) -> None:
        self._kinematics, self._dt, arm = kinematics, dt, kinematics.arm
        assert arm.tool.drive is not None
        self._drive, self._free = arm.tool.drive, [k for k in range(3) if AXES[k] in arm.tool.free]
        self._integral, self._saturated = np.zeros_like(joints), False
        self._limit = np.array([joint.torque for joint in arm.model.joints])
        self._unloaded = copy.copy(kinematics.model)
        self._unloaded.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        self._unloaded.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_LIMIT
        self._unloaded_data = mujoco.MjData(self._unloaded)
        self._unloaded_tool = self._unloaded.body(arm.tool_name).id
        self._chosen_gains = self._gains_at(joints)
        self.joints, self.velocities = joints.copy(), np.zeros_like(joints)

    def attach(self, model: Any, data: Any) -> None:
        """Moves into a new simulation, with its joints as they were. They become views of that one's."""
        first, count = model.joint(self._kinematics.arm.joint_names[0]), len(self.joints)
        positions, dofs = (slice(start, start + count) for start in (first.qposadr[0], first.dofadr[0]))
        data.qpos[positions], data.qvel[dofs] = self.joints, self.velocities
        self.joints, self.velocities = data.qpos[positions], data.qvel[dofs]
        self._torque = data.qfrc_applied[dofs]
        self._tool_position = data.body(self._kinematics.arm.tool_name).xpos
        self._unloaded.opt.gravity = model.opt.gravity
        self._simulation = model, data

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's joints must be views of the copied simulation."""
        vars(self).update(state)
        self.attach(*self._simulation)

    def track(self, start: np.ndarray, speed: np.ndarray, acceleration: np.ndarray, steps: int) -> None:
        """Plans so many steps of constant acceleration, from these joint positions and speeds."""
        times = self._dt * np.arange(steps + 1)[:, None]
        targets = start + times * (speed + times / 2 * acceleration)
        if not self._saturated:
            self._integral += (start - self.joints) * (steps * self._dt / INTEGRAL_TIME)
        self._saturated = False
        # A velocity in MuJoCo is that of the step just taken, so it is half a step old.
        speeds = speed + (times - self._dt / 2) * acceleration
        self._wanted = np.hstack([targets + self._integral, speeds])
        model, data = self._unloaded, self._unloaded_data
        data.qpos, data.qvel, data.qacc = targets[steps // 2], speeds[-(-steps // 2)], acceleration
        mujoco.mj_inverse(model, data)
        self._feed_forward = data.qfrc_inverse.copy()
        self._gains = self._stable_gains()
        if self._drive.force:
            self._separate_the_tools_force()

    def pull(self, step: int) -> None:
        """Sets the torques for one of the steps that were planned."""
        torque = self._torque_for(self._wanted[step] - np.concatenate([self.joints, self.velocities]))
        np.minimum(np.maximum(torque, -self._limit), self._limit, out=self._torque)
        if step == 0 and (torque != self._torque).any():
            self._saturated = True

    def _torque_for(self, error: np.ndarray) -> np.ndarray:
        torque = self._feed_forward + self._gains @ error
        if self._drive.force:
            force = self._force_gains @ error
            if (size := (force @ force) ** 0.5) > self._drive.force:
                force *= self._drive.force / size
                self._saturated = True
            torque += force @ self._jacobian
        return torque

    def _separate_the_tools_force(self) -> None:
        """Gives the tool's position a spring of its own, so that a capped force points at the set point.

        The joints' springs keep only what does not move the tool (Khatib's operational space).
        """
        model, data = self._unloaded, self._unloaded_data
        jacobian, responses = np.empty((2, 3, model.nv))
        mujoco.mj_jacBody(model, data, jacobian, None, self._unloaded_tool)
        mujoco.mj_solveM(model, data, responses, jacobian)
        self._jacobian, responses = jacobian[self._free], responses[self._free]
        mobility = responses @ self._jacobian.T
        rest = np.eye(model.nv) - responses.T @ np.linalg.solve(mobility, self._jacobian)
        self._gains = ((rest.T @ self._gains).reshape(-1, model.nv) @ rest).reshape(model.nv, -1)
        damping = FASTEST / self._dt / mobility.trace()
        self._force_gains = damping * np.hstack([FASTEST / self._dt / 4 * self._jacobian, self._jacobian])

    def _gains_at(self, joints: np.ndarray) -> np.ndarray:
        """(2, joints): stiffness, then damping, which is critical as far as the step allows."""
        self._unloaded_data.qpos = joints
        mujoco.mj_forward(self._unloaded, self._unloaded_data)
        inverse_mass = self._inverse_mass()
        # The inertia that a joint meets with the others free, and with them held.
        least, most = 1 / np.diag(inverse_mass), np.diag(np.linalg.inv(inverse_mass))
        stiffness = np.minimum(self._limit / FULL_TORQUE_ERROR, least * (FASTEST / self._dt) ** 2 / 4)
        return np.array([stiffness, np.minimum(2 * np.sqrt(stiffness * most), least * FASTEST / self._dt)])

    def _stable_gains(self) -> np.ndarray:
        """(joints, 2 joints). Joints whose axes come into line meet less inertia, and must then pull less."""
        stiffness, damping = self._chosen_gains
        shares = np.minimum(2 * FASTEST / (self._dt * damping * np.diag(self._inverse_mass())), 1)
        return np.hstack([np.diag(shares * stiffness), np.diag(shares * damping)])

    def _inverse_mass(self) -> np.ndarray:
        inverse = np.empty((self._unloaded.nv,) * 2)
        mujoco.mj_solveM(self._unloaded, self._unloaded_data, inverse, np.eye(len(inverse)))
        return inverse


class ArmServo(JointServo):
    """Differential inverse kinematics from the tool's set points to the joints'."""

    def __init__(self, kinematics: Kinematics, joints: np.ndarray, dt: float) -> None:
        super().__init__(kinematics, joints, dt)
        self._posture, self._pose = joints.copy(), kinematics.tool_pose(joints)
        self._turns = kinematics.arm.tool.turns
        self._target, self._target_velocity = joints.copy(), np.zeros_like(joints)

    def aim(self, set_points: np.ndarray) -> None:
        """Plans the next steps, from the (steps + 1, 13) set points around them."""
        steps = len(set_points) - 1
        duration = steps * self._dt
        start, speed = self._target, self._target_velocity
        # The joints and the set point both coast to the end of these steps, and are compared there.
        ahead = duration * set_points[0, 7:] + LOOK_AHEAD * set_points[-1, 7:]
        self._pose[:3] = self._within_lead(set_points[0, :3] + ahead[:3], duration)
        if self._turns:
            self._pose[3:] = turned(set_points[0, 3:7], ahead[3:])
        self._target_velocity = self._kinematics.velocity_toward(
            self._pose, start + duration * speed, self._posture, LOOK_AHEAD
        )
        self._target = start + duration * (speed + self._target_velocity) / 2
        self.track(start, speed, (self._target_velocity - speed) / duration, steps)

    def _within_lead(self, aim: np.ndarray, duration: float) -> np.ndarray:
        """A blocked tool is not left behind by its joints' targets, so it does not leap once it is free."""
        if not self._drive.force:
            return aim
        longest = self._drive.speed * (LOOK_AHEAD + duration) + LEAD_ALLOWANCE
        return self._tool_position + no_longer_than(aim - self._tool_position, longest)
