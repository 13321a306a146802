"""Which of the frames that arrive can be believed, and which bodies are in sight."""

import math

import numpy as np
import warp as wp

from svdro_warp.estimation.plausibility import Plausibility
from svdro_warp.estimation.screening import Screen, is_tracked
from svdro_warp.estimation.stamps import Stamps
from svdro_warp.physics.launches import download
from svdro_warp.scene.model import Scene
from svdro_warp.scene.supports import carried_bodies

NEAR = 0.015  # m from the estimate, within which a repeated pose shows that a body is still there
BACKLOG = 20_000  # frames that are kept while nothing is planned

Frame = tuple[float, int, np.ndarray]  # the time in steps of the scene, the body, and its measurement


def has_position(measurement: np.ndarray) -> bool:
    return any(map(math.isfinite, measurement[:3].tolist()))


class Intake:
    """Frames wait in `arrived` until they are taken.

    Attributes:
        noise: (bodies, 2), the standard deviations of a measured position and angle. A change replaces it.
        tracked: the bodies that have been seen by their pose alone, as a camera sees them.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene, self._plausibility = scene, Plausibility(scene)
        self.arrived: list[Frame] = []
        self.tracked: set[int] = set()
        self.screens = [Screen(scene, body) for body in scene.bodies]
        noises = map(scene.sensor.noise_of, scene.body_names)
        self.noise = np.array([(noise.position, noise.orientation) for noise in noises])
        self.forget_clocks()

    def forget_clocks(self) -> None:
        carried = carried_bodies(self._scene)
        self.stamps = [Stamps(self._scene, body, body.name in carried) for body in self._scene.bodies]

    def add(self, time: float, body: int, measurement: np.ndarray) -> None:
        self.arrived.append((time, body, measurement))
        if len(self.arrived) > BACKLOG:
            del self.arrived[: BACKLOG // 2]
        self._plausibility.check(body, measurement)

    def take(self, present: float, until: float, estimate: wp.array) -> list[Frame]:
        """Those up to `until` that can be believed, in order of time. `estimate` is (1, bodies, 13)."""
        self.arrived.sort(key=lambda frame: frame[:2])
        due, dt = [frame for frame in self.arrived if frame[0] <= until], self._scene.dt
        del self.arrived[: len(due)]
        now, fresh = dt * (due[-1][0] if due and math.isinf(present) else present), []
        for time, body, measurement in due:
            if (shift := self.stamps[body].correction(dt * time, now)) is None:
                continue
            time, placed = time + shift / dt, has_position(measurement)
            tracked = placed and is_tracked(self._scene.bodies[body], measurement)
            if (kept := self._screened(dt * time, body, measurement) if tracked else measurement) is not None:
                fresh.append((time, body, kept))
            else:  # a pose is also repeated because its body is at rest, and not because it was lost
                apart = math.dist(download(estimate)[0, body, :2], measurement[:2])
                placed = self.screens[body].repeated and apart < NEAR
            if placed:
                self.stamps[body].note_sighting(now)
        for body in {frame[1] for frame in due}:
            self._plausibility.check_clock(body, self.stamps[body].misplaced)
        return fresh

    def _screened(self, seconds: float, body: int, measurement: np.ndarray) -> np.ndarray | None:
        self.tracked.add(body)
        kept, noise = self.screens[body](seconds, measurement), self.screens[body].noise
        if (noise != self.noise[body]).any():
            self.noise = self.noise.copy()
            self.noise[body] = noise
        return kept
