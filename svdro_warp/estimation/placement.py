"""Locked axes. No filter moves them, yet a tray may be held higher than the scene says."""

import numpy as np

from svdro_warp.scene.geometry.rotations import rotation_matrix, tilt_of, turned, yaw_of
from svdro_warp.scene.model import AXES, Scene

CLEARLY = 5.0  # standard deviations
SLACK, YAW_SLACK = 3e-3, 0.02  # m and rad by which an arm gives way
MOVED = 5.0  # times the slack
EVERY, IN_A_ROW = 4, 2  # updates between looks, and looks that must agree


def as_placed(scene: Scene, measurement: np.ndarray) -> np.ndarray:
    """The scene's initial state, moved along and about locked axes where a measurement clearly differs."""
    written, state = scene.initial_state(), scene.initial_state()
    for body, start, seen in zip(scene.bodies, state, measurement, strict=True):
        noise = scene.sensor.noise_of(body.name)
        for k, name in enumerate(AXES[:3]):
            if name not in body.free and CLEARLY * noise.position + SLACK < abs(seen[k] - start[k]) < 1e3:
                start[k] = seen[k]
        if not set(body.free) & set(AXES[3:]) and 0.4 < np.abs(seen[3:7]).max() < 2:
            turn = rotation_matrix(seen[3:7]) @ rotation_matrix(start[3:7]).T
            if tilt_of(turn) < 0.1 and abs(yaw_of(turn)) > CLEARLY * noise.orientation + YAW_SLACK:
                start[3:7] = turned(start[3:7], np.array([0.0, 0.0, yaw_of(turn)]))
    # What stands on a support has risen with it.
    rises = np.append(0.0, state[:, 2] - written[:, 2])
    for body, start, seen in zip(scene.bodies, state, measurement, strict=True):
        if "z" in body.free:
            start[2] += rises[np.argmin(np.abs(start[2] + rises - seen[2]))]
    return state


class Placement:
    """Notices when the locked axes are no longer where `measurement` put them."""

    def __init__(self, scene: Scene, measurement: np.ndarray) -> None:
        self._scene, self._state = scene, as_placed(scene, measurement)
        self._updates = self._run = 0

    def is_outdated(self, latest: np.ndarray) -> bool:
        """Called at every update, with each body's latest measurement."""
        self._updates += 1
        if self._updates % EVERY == 0:
            apart = np.abs(as_placed(self._scene, latest) - self._state)
            moved = apart[:, :3].max() > MOVED * SLACK or 2 * apart[:, 3:7].max() > MOVED * YAW_SLACK
            self._run = self._run + 1 if moved else 0
        return self._run >= IN_A_ROW
