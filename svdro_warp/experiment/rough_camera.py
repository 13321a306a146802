"""A simulated camera that is wrong in the ways that a scene's `truth.camera` lists."""

from typing import get_args

import numpy as np

from svdro_warp.estimation.symmetry import Symmetry
from svdro_warp.experiment.truth import random_stream
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import CameraError
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import product, rotation_matrix, turned

PLACE, TILT, CLOCK = 0.005, np.radians(2), 0.03  # m, rad and s, at most
NOISE = 3.0  # times the scene's
REPEAT = 0.1  # s
FLIP_CHANCE = 0.1  # in each frame
MIRROR, MIRROR_PERIOD, MIRROR_SHARE = np.radians(20), 0.5, 4 / 15
GAP, GAP_STARTS = 1.0, (0.3, 1.5)  # s


class RoughCamera:
    """It sees the bodies that have no actuator, and its tilt is about the foot of the first of them."""

    def __init__(self, scene: Scene, start: np.ndarray, seed: int) -> None:
        listed = scene.truth.camera or ()
        self._errors = errors = get_args(CameraError) if listed == "rough" else listed
        self._scene, self._rng = scene, random_stream(seed, "camera")
        self._bodies = [b for b, body in enumerate(scene.bodies) if body.free and not body.controls]
        draws = self._rng.uniform(-1, 1, 9)
        self._offset = PLACE * draws[:3] * ("place" in errors)
        self._tilt = turned(np.eye(4)[3], TILT * np.append(draws[3:5], 0.0) * ("tilt" in errors))
        self._clock = CLOCK * draws[5] * ("clock" in errors)
        self._mirror = MIRROR * np.array([np.cos(np.pi * draws[6]), np.sin(np.pi * draws[6]), 0.0])
        self._phase, self._hidden_at = draws[7], np.interp(draws[8], (-1, 1), GAP_STARTS)
        first = (*self._bodies, 0)[0]
        self._pivot = start[first, :3] + [0, 0, bounds(scene.bodies[first].shapes, start[first, 3:7])[0, 2]]
        self._flips = {b: self._half_turns(b) if "flips" in errors else [] for b in self._bodies}
        self._branch = dict.fromkeys(self._bodies, 0)
        self._sent: dict[int, tuple[float, np.ndarray]] = {}

    def spoil(self, time: float, measurement: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """One true frame, as that of the robot's bodies and that of the camera, each with its stamp."""
        seen = np.full_like(measurement, np.nan)
        hidden = "gap" in self._errors and 0 <= time - self._hidden_at < GAP
        for body in self._bodies:
            if not hidden and np.isfinite(measurement[body, :7]).all():
                if "repeats" not in self._errors or time - self._sent.get(body, (-1,))[0] > 0.95 * REPEAT:
                    self._sent[body] = time, self._pose(body, time, measurement[body, :7])
                seen[body, :7] = self._sent[body][1]
        measurement[self._bodies] = np.nan
        return [(time, measurement), (time + self._clock, seen)]

    def _pose(self, body: int, time: float, pose: np.ndarray) -> np.ndarray:
        position, orientation = pose[:3], pose[3:]
        if "noise" in self._errors:
            noise = self._scene.sensor.noise_of(self._scene.body_names[body])
            more = np.sqrt(NOISE**2 - 1) * self._rng.standard_normal((2, 3))
            position = position + noise.position * more[0]
            orientation = turned(orientation, noise.orientation * more[1])
        if (flips := self._flips[body]) and self._rng.random() < FLIP_CHANCE:
            self._branch[body] = 0 if self._branch[body] else int(self._rng.integers(len(flips))) + 1
        if self._branch[body]:
            flip = flips[self._branch[body] - 1]
            position = position + rotation_matrix(orientation) @ flip[:3]
            orientation = product(orientation, flip[3:])
        if "mirrors" in self._errors and (time / MIRROR_PERIOD + self._phase) % 1 < MIRROR_SHARE:
            orientation = turned(orientation, self._mirror)
        position = self._pivot + rotation_matrix(self._tilt) @ (position - self._pivot) + self._offset
        return np.append(position, product(self._tilt, orientation))

    def _half_turns(self, body: int) -> list[np.ndarray]:
        """Those about the body's axes after which it looks the same, as poses in its own frame."""
        symmetry = Symmetry(self._scene.bodies[body])
        poses = (symmetry.equal_pose(np.eye(7)[6], half_turn) for half_turn in np.eye(4)[:3])
        return [pose for pose in poses if pose is not None]
