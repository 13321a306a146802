"""A scene's MuJoCo model behind franky-sim, which speaks the robot's own network protocol."""

import select
import socket
from typing import Any

import numpy as np

from svdro_warp.robot.mjcf import mujoco
from svdro_warp.robot.mounted_arm import MountedArm
from svdro_warp.robot.pose_socket import HOST
from svdro_warp.scene.extras import require

franky_sim: Any = require("franky_sim", extra="franka")

STEP = 0.001  # s, of the protocol
FLANGE = np.array([0.0, 0.0, 0.107])  # in the frame of the last link
FORCE_FILTER = 0.02  # s
CLIENT_WAIT = 0.02  # s of the wall clock


class SimulatedFranka(franky_sim.BaseRobot):
    """It knows the weight of its tool, as a robot does that was set up for it, but not of any object."""

    def __init__(self, model: Any, data: Any, arm: MountedArm) -> None:
        self._first_joint = arm.joint_names[0]
        self.attach(model, data)
        tool, link = data.body(arm.tool_name), data.body(arm.link_names[arm.model.flange_link])
        self._parts = model.body_rootid == model.body_rootid[tool.id]
        self.force = np.zeros(3)

        mujoco.mj_kinematics(model, data)
        to_link = link.xmat.reshape(3, 3).T
        axes = to_link @ tool.ximat.reshape(3, 3)
        parameters = franky_sim.RobotParameters(
            gravity=tuple(model.opt.gravity @ data.xmat[model.body_rootid[tool.id]].reshape(3, 3)),
            ee_mass=float(model.body_mass[tool.id]),
            ee_com=tuple(to_link @ (tool.xipos - link.xpos) - FLANGE),
            ee_inertia=tuple((axes * model.body_inertia[tool.id] @ axes.T).ravel()),
            ee_tcp_xyz=(0.0, 0.0, 0.0),
            ee_tcp_rpy=(0.0, 0.0, 0.0),
        )
        super().__init__(parameters, has_gripper=False)

    def attach(self, model: Any, data: Any) -> None:
        self.model, self.data = model, data
        first = model.joint(self._first_joint)
        self.joints = data.qpos[first.qposadr[0] :][:7]
        self.speeds, self._torques = (x[first.dofadr[0] :][:7] for x in (data.qvel, data.qfrc_applied))

    def feel(self, seconds: float) -> None:
        """Updates `force`, which franky-sim leaves at zero. The robot's own estimate is filtered too."""
        mujoco.mj_rnePostConstraint(self.model, self.data)
        self.force += (self.data.cfrc_ext[self._parts, 3:].sum(axis=0) - self.force) * seconds / FORCE_FILTER

    def _get_state(self) -> Any:
        columns = (tuple(x.tolist()) for x in (self.joints, self.speeds, self._torques))
        return franky_sim.base_simulator.InnerRobotState(*columns)

    def _torque_control(self, torques: np.ndarray) -> None:
        self._torques[:] = torques.clip(
            franky_sim.FRANKA_TORQUE_LIMITS_LOW, franky_sim.FRANKA_TORQUE_LIMITS_HIGH
        )

    def set_hand_goal(self, width: float, max_velocity: float, max_force: float) -> None:
        raise NotImplementedError("The tool is in place of the hand.")

    def _get_hand_width(self) -> float:
        return 0.0


class FrankaSim(franky_sim.BaseSimulator):
    """Serves one client on 127.0.0.1. Raises `OSError` if the port is taken."""

    def __init__(self, model: Any, data: Any, arm: MountedArm) -> None:
        super().__init__()
        self.robot = SimulatedFranka(model, data, arm)
        self.server = _Server(self.robot, [HOST])
        self.init()
        self.server.init()
        self.start()

    def serve_step(self) -> None:
        """Unlike a robot it waits a little for each command, so that a busy machine only slows it down."""
        if self.server.current_motion_id:
            select.select([self.server.datagrams], [], [], CLIENT_WAIT)
        self.server.process_commands()
        self.step()
        self.server.send_state()

    def _get_robots(self) -> list[SimulatedFranka]:
        return [self.robot]

    def _step(self) -> None:
        mujoco.mj_step(self.robot.model, self.robot.data)


class _Server(franky_sim.FrankaRobotServer):
    def _setup_udp_connection(self, network_udp_port: int) -> None:
        """As franky-sim's, whose socket would listen on every interface."""
        self.datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.datagrams.bind((HOST, 0))
        self.datagrams.setblocking(False)
        self._FrankaServer__client_udp_port = network_udp_port
        self._FrankaServer__udp_socket = self.datagrams
        self._FrankaServer__udp_receiver = franky_sim.franka_server.NonBlockingReceiver(self.datagrams)

    def _get_state_bytes(self) -> bytes:
        return self.robot_state.replace(O_F_ext_hat_K=(*self.robot.force, 0.0, 0.0, 0.0)).pack_state()
