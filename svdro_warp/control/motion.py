"""What a robot is given to follow."""

import math
from dataclasses import dataclass

import numpy as np

from svdro_warp.scene.geometry.rotations import turned

_CLOCK_ERROR = 1e-6  # s


@dataclass(frozen=True)
class Motion:
    """Set points of the driven bodies from `start` on, with a constant acceleration in each step of `dt`.

    It keeps to their `drive` limits, and is at rest from `end` on.
    """

    start: float
    dt: float
    names: tuple[str, ...]
    states: np.ndarray  # (driven bodies, steps + 1, 13), and the last are at rest
    free: np.ndarray  # (driven bodies, 6), whether each axis has a control

    @property
    def positions(self) -> np.ndarray:
        return self.states[..., :3]

    @property
    def velocities(self) -> np.ndarray:
        return self.states[..., 7:10]

    @property
    def end(self) -> float:
        return self.start + self.dt * (self.positions.shape[1] - 1)

    def at(self, time: float) -> dict[str, np.ndarray]:
        """Each driven body's position, quaternion, velocity and angular velocity, as 13 numbers."""
        if not time >= self.start - _CLOCK_ERROR:
            raise ValueError(f"time: this motion starts at {self.start}; got {time}. Ask the one before it.")
        last = self.positions.shape[1] - 1
        elapsed = min(max(time - self.start, 0.0) / self.dt, last)
        step = min(math.floor(elapsed), last - 1)
        share = elapsed - step
        rows = self.states[:, step].copy()
        change = share * (self.states[:, step + 1, 7:] - rows[:, 7:])
        moves = (rows[:, 7:] + change / 2) * (share * self.dt)
        rows[:, :3] += moves[:, :3]
        rows[:, 7:] += change
        if moves[:, 3:].any():
            rows[:, 3:7] = turned(rows[:, 3:7], moves[:, 3:])
        return dict(zip(self.names, rows, strict=True))

    def controls(self, start: float, steps: int) -> np.ndarray:
        """(steps, controls): the velocities at the ends of so many steps from `start`, for a plant."""
        ends = (start - self.start) / self.dt + np.arange(1, steps + 1)
        knots = np.arange(self.velocities.shape[1])
        columns = self.states[..., 7:].swapaxes(1, 2)[self.free]
        return np.transpose([np.interp(ends, knots, column) for column in columns])
