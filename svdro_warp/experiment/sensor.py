"""What the controller is shown of the true state."""

from collections.abc import Sequence

import numpy as np

from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import turned


class SimulatedSensor:
    """Adds a scene's noise, and puts NaN for velocities that are not measured and for lost frames."""

    def __init__(self, scene: Scene) -> None:
        noises = [scene.sensor.noise_of(name) for name in scene.body_names]
        deviations = [[n.position, n.orientation, n.velocity, n.angular_velocity] for n in noises]
        self._deviations = np.repeat(np.array(deviations, dtype=float), 3, axis=1)  # None becomes NaN
        self._lost_frames = np.array([noise.lost_frames for noise in noises])

    def measure(self, states: np.ndarray, rngs: Sequence[np.random.Generator]) -> np.ndarray:
        """(worlds, bodies, 13) measurements, each world's from its own generator."""
        errors = self._deviations * np.array([rng.standard_normal(self._deviations.shape) for rng in rngs])
        measured = states.copy()
        measured[..., :3] += errors[..., :3]
        measured[..., 3:7] = turned(states[..., 3:7], errors[..., 3:6])
        measured[..., 7:] += errors[..., 6:]
        # One draw for each frame: bodies that one camera sees are lost together.
        measured[np.array([[rng.random()] for rng in rngs]) < self._lost_frames] = np.nan
        return measured


class FrameSchedule:
    """When each body's frames are taken and when they arrive, in steps from the start of a trial."""

    def __init__(self, scene: Scene) -> None:
        noises = [scene.sensor.noise_of(name) for name in scene.body_names]
        self._latencies = [round(noise.latency / scene.dt) for noise in noises]
        self._periods = [
            None if noise.rate is None else max(1 / (noise.rate * scene.dt), 1.0) for noise in noises
        ]
        self.longest_latency = max(self._latencies)
        self.is_immediate = not (self.longest_latency or any(self._periods) or scene.truth.camera)

    def arrivals(self, after: int, now: int) -> dict[int, list[int]]:
        """The bodies whose frames arrive after `after` and by `now`, by the step when each was taken."""
        taken: dict[int, list[int]] = {}
        for body, (latency, period) in enumerate(zip(self._latencies, self._periods, strict=True)):
            steps = [now - latency]
            if period is not None:
                numbers = range(max(int((after - latency) / period), 0), int((now - latency) / period) + 2)
                steps = [round(number * period) for number in numbers]
            for step in steps:
                if step >= 0 and after < step + latency <= now:
                    taken.setdefault(step, []).append(body)
        return dict(sorted(taken.items()))
