"""Pictures of an episode, for `render_mode="rgb_array"`."""

from collections.abc import Sequence

import numpy as np

from svdro_warp.export.meshes import Mesh, body_meshes, box_corners, corner_normals, floor_under, ghost_of
from svdro_warp.export.poses import CAMERA_AZIMUTH, SUN, camera_on, goal_poses_in, looking_from, to_world
from svdro_warp.export.rasterizer import Rasterizer, Triangles
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix

SIZE = (480, 360)
_FOCAL = 1.4  # picture widths


class Camera:
    """A fixed view of a scene: its bodies as they truly are, and a ghost at each current goal."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        meshes = {body.name: body_meshes(body) for body in scene.bodies}
        self._bodies = [_triangles(own, shadow=True) for own in meshes.values()]
        self._ghosts = {name: _triangles(ghost_of(own)) for name, own in meshes.items()}
        points = _to_keep_in_view(scene, list(map(box_corners, meshes.values())))
        height = 0.0 if scene.has_ground else points[:, 2].min() - 0.08 * np.ptp(points, axis=0).max()
        self._floor = _triangles([floor_under(points, height)])
        camera = camera_on(points, np.divide(SIZE, 2 * _FOCAL * SIZE[0]), CAMERA_AZIMUTH, subject=points)
        self._rasterizer = Rasterizer(camera, _FOCAL, looking_from(*SUN), points, SIZE)

    def frame(self, state: np.ndarray, goals: Sequence[Goal]) -> np.ndarray:
        """(height, width, 3) bytes."""
        posed = list(zip(self._bodies, state, strict=True))
        posed += [
            (self._ghosts[goal.body], goal_poses_in(self._scene, state[None], goal)[0]) for goal in goals
        ]
        parts = (own.moved(rotation_matrix(pose[3:7]), pose[:3]) for own, pose in posed)
        return self._rasterizer.render(Triangles.join([self._floor, *parts]))


def _to_keep_in_view(scene: Scene, corners: list[np.ndarray]) -> np.ndarray:
    """(N, 3): each body at its start and at its goals, and the room that it has to move in."""
    start, points = scene.initial_state(), []
    for body, own, state in zip(scene.bodies, corners, start, strict=True):
        if not body.is_endless:
            goals = [goal for goal in (scene.task.goals if scene.task else ()) if goal.body == body.name]
            poses = np.vstack([state[:7], *(goal_poses_in(scene, start[None], goal) for goal in goals)])
            placed = to_world(poses, own).reshape(-1, 3)
            room = 0.25 * np.ptp(own, axis=0).max() * np.array([axis in body.free for axis in "xy-"])
            points += [placed - room, placed + room]
    return np.concatenate(points)


def _triangles(meshes: list[Mesh], *, shadow: bool = False) -> Triangles:
    return Triangles.join([Triangles.of(mesh, corner_normals(mesh), (0.6, 0.0, shadow)) for mesh in meshes])
