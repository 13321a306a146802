"""Between the poses on a ROS topic and those of a scene's bodies."""

from operator import attrgetter

import numpy as np
from scipy.spatial.transform import Rotation

from svdro_warp.scene.format.ros import FixedPose
from svdro_warp.scene.model import Scene

POSE_FIELDS = (*(f"pose.position.{axis}" for axis in "xyz"), *(f"pose.orientation.{axis}" for axis in "xyzw"))
numbers_of = attrgetter(*POSE_FIELDS)  # of a PoseStamped


class RosFrames:
    """Unless `ros.frames` lists them, there is one frame, the scene's: the first that is met.

    Poses are (..., 7). Any other frame raises `SceneError`.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._frames = {name.lstrip("/"): _pose(place) for name, place in scene.ros.frames.items()}
        self._offsets = {body: _pose(place) for body, place in scene.ros.offsets.items()}

    def to_scene(self, body: str, frame: str, poses: np.ndarray) -> np.ndarray:
        poses = _composed(self._frame(body, frame), poses)
        return _composed(poses, self._offsets[body]) if body in self._offsets else poses

    def from_scene(self, body: str, frame: str, poses: np.ndarray) -> np.ndarray:
        poses = _composed(_inverse(self._frame(body, frame)), poses)
        return _composed(poses, _inverse(self._offsets[body])) if body in self._offsets else poses

    def _frame(self, body: str, name: str) -> np.ndarray:
        name = name.lstrip("/")
        self._frames = self._frames or {name: _pose(FixedPose())}
        if name not in self._frames:
            raise self._scene.error(
                "ros.frames",
                f"the poses of '{body}' are in the frame '{name}', and not in "
                f"{' or '.join(map(repr, self._frames))}. Use one frame, or list each frame here.",
            )
        return self._frames[name]


def check_topics(scene: Scene, key: str, bodies: list[str], hint: str = "") -> None:
    """Raises `SceneError` unless `ros.<key>` has a topic for each body."""
    if missing := [body for body in bodies if body not in getattr(scene.ros, key)]:
        example = ", ".join(f"{body}: /a/topic" for body in missing)
        raise scene.error(f"ros.{key}", f"needs a topic for each of these. Add them: {{{example}}}.{hint}")


def _pose(place: FixedPose) -> np.ndarray:
    return np.array(place.position + place.orientation)


def _composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    rotation = Rotation.from_quat(outer[..., 3:])
    orientation = (rotation * Rotation.from_quat(inner[..., 3:])).as_quat()
    return np.concatenate([outer[..., :3] + rotation.apply(inner[..., :3]), orientation], axis=-1)


def _inverse(pose: np.ndarray) -> np.ndarray:
    back = Rotation.from_quat(pose[3:]).inv()
    return np.concatenate([-back.apply(pose[:3]), back.as_quat()])
