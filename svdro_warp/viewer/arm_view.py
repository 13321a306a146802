"""A scene's arms on the page. Importing it needs the `mujoco` extra."""

import numpy as np
import viser

from svdro_warp.export.arms import ArmFigures
from svdro_warp.export.meshes import box_corners
from svdro_warp.export.poses import to_world
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.reach import start_posture
from svdro_warp.scene import Scene
from svdro_warp.viewer.drawing import add_mesh, place

_CLOSE_ENOUGH = 5e-4  # m between a tool and the arm that is drawn holding it


class ArmView:
    """Where no joints are simulated or measured, the arm is drawn following its tool."""

    def __init__(self, api: viser.SceneApi, scene: Scene) -> None:
        self._figures = ArmFigures(scene)
        self._arms = [Kinematics(scene, arm) for arm in mounted_arms(scene)]
        self._tools = [scene.body_names.index(arm.arm.tool.name) for arm in self._arms]
        self._postures = [start_posture(scene, arm) for arm in self._arms]
        self._joints = list(self._postures)
        self._links = []
        for index, meshes in enumerate(self._figures.meshes.values()):
            self._links.append(api.add_frame(f"/arms/{index}", show_axes=False))
            for part, mesh in enumerate(meshes):
                add_mesh(api, f"/arms/{index}/{part}", mesh)

    def corners(self) -> np.ndarray:
        """(N, 3): of the boxes around the links, at the start."""
        links = zip(
            self._figures.poses(np.concatenate(self._postures)), self._figures.meshes.values(), strict=True
        )
        return np.concatenate([to_world(pose[None], box_corners(meshes))[0] for pose, meshes in links])

    def show(self, state: np.ndarray, joints: np.ndarray | None) -> None:
        if joints is None or joints.size != sum(map(len, self._postures)):
            joints = self._following(state)
        for link, pose in zip(self._links, self._figures.poses(joints), strict=True):
            place(link, pose)

    def _following(self, state: np.ndarray) -> np.ndarray:
        for index, (arm, tool) in enumerate(zip(self._arms, self._tools, strict=True)):
            pose, joints = state[tool, :7], self._joints[index]
            for _ in range(3):
                if not np.linalg.norm(arm.tool_pose(joints)[:3] - pose[:3]) > _CLOSE_ENOUGH:
                    break
                joints = joints + 0.2 * arm.velocity_toward(pose, joints, self._postures[index], 0.2)
            self._joints[index] = joints
        return np.concatenate(self._joints)
