"""A scene's arms as meshes, posed by their joint positions. Importing it needs the `mujoco` extra."""

import numpy as np

from svdro_warp.export.meshes import Mesh
from svdro_warp.robot.appearance import link_parts
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.mounted_arm import mounted_arms
from svdro_warp.robot.reach import start_posture
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry import tessellate

_NEAR_THE_TOOL = 3  # the mount and two links
_CLOSE_ENOUGH = 5e-4  # m between a tool and the arm that is drawn holding it
_ROD_COLOR = (0.10, 0.11, 0.13)


class ArmFigures:
    """`meshes` has, by name, those of every link and mount that can be seen, each in its own frame."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._postures: list[np.ndarray] = []
        self.meshes: dict[str, list[Mesh]] = {}
        self.framed: list[str] = []  # those that a camera should hold: an elbow may leave the picture
        self._arms: list[tuple[Kinematics, list[str]]] = []
        for arm in mounted_arms(scene):
            links = ([Mesh(*part) for part in parts] for parts in link_parts(arm.model))
            own = dict(zip(arm.link_names, links, strict=True))
            own[arm.mount_name] = [Mesh(*tessellate(shape), _ROD_COLOR) for shape in arm.rod]
            seen = {name: meshes for name, meshes in own.items() if meshes}
            self.meshes |= seen
            self.framed += list(seen)[:1] + list(seen)[-_NEAR_THE_TOOL:]
            self._arms.append((Kinematics(scene, arm), list(seen)))

    def poses(self, state: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
        """(meshes, 7) in the world. Without the (joints,) of all arms, each follows its tool in `state`."""
        ends = np.cumsum([kinematics.model.nq for kinematics, _ in self._arms])
        if positions is None or positions.size != ends[-1]:
            positions = np.concatenate(self._following(state))
        shares = zip(self._arms, np.split(positions, ends[:-1]), strict=True)
        return np.concatenate([kinematics.poses(joints, names) for (kinematics, names), joints in shares])

    def _following(self, state: np.ndarray) -> list[np.ndarray]:
        """Joints that hold the tools, near those of the last call."""
        if not self._postures:
            self._postures = [start_posture(self._scene, arm) for arm, _ in self._arms]
            self._joints = list(self._postures)
        for index, (arm, _) in enumerate(self._arms):
            pose, joints = state[self._scene.body_names.index(arm.arm.tool.name), :7], self._joints[index]
            for _step in range(3):
                if not np.linalg.norm(arm.tool_pose(joints)[:3] - pose[:3]) > _CLOSE_ENOUGH:
                    break
                joints = joints + 0.2 * arm.velocity_toward(pose, joints, self._postures[index], 0.2)
            self._joints[index] = joints
        return self._joints
