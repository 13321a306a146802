"""One continuous set point out of motions that may come late."""

import math
from collections import deque

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.scene.model import AXES, Body

PERIOD = 0.005  # s between set points
# A motion that comes late has left the set point behind. The gap closes as a critically damped spring's
# would, so what this adds to the plan's acceleration is in proportion to the delay.
CATCH_UP_TIME = 0.1  # s
# A motor's torque takes tens of milliseconds to change, so what is fed forward must ramp, and begin early.
PERIODS_BEHIND, PERIODS_AHEAD = 2, 3
AT_REST = 1e-3  # m/s
GENTLEST_BRAKING = 0.5  # m/s^2


class SetPoint:
    """Follows each motion from its start, or from its arrival if that is later.

    Its position is the integral of a velocity that keeps to the body's `drive`, so nothing can make it jump.
    """

    def __init__(self, body: Body, time: float) -> None:
        assert body.drive is not None
        self.time = time
        self.position = np.array(body.position, dtype=float)
        self.velocity = np.zeros(3)
        self._name, self._drive = body.name, body.drive
        self._free = np.array([axis in body.free for axis in AXES[:3]])
        self._lower, self._upper = body.drive.bounds()
        self._braking = body.drive.acceleration / math.sqrt(max(len(body.drive.workspace), 1))
        self._motions: list[Motion] = []
        self._slowing = body.drive.acceleration  # with no motion to follow
        self._past_velocities = deque([self.velocity], maxlen=PERIODS_BEHIND)

    @property
    def at_rest(self) -> bool:
        """Whether the last motion is over."""
        ended = not self._motions or self.time >= self._motions[-1].end
        return ended and bool(np.linalg.norm(self.velocity) < AT_REST)

    @property
    def acceleration(self) -> np.ndarray:
        """The mean over the periods around `time`."""
        change = self.velocity - self._past_velocities[0]
        if self._motions:
            coming = self._wanted(self.time + PERIODS_AHEAD * PERIOD) - self._wanted(self.time)
            change = change + np.nan_to_num(coming[7:10], posinf=0.0, neginf=0.0) * self._free
        else:
            change = change + _no_longer_than(-self.velocity, self._slowing * PERIODS_AHEAD * PERIOD)
        return _no_longer_than(change / ((PERIODS_BEHIND + PERIODS_AHEAD) * PERIOD), self._drive.acceleration)

    @property
    def braking(self) -> float:
        """The least deceleration that stops on a straight line, no further on than the motion would go."""
        speed = float(np.linalg.norm(self.velocity))
        if not self._motions or speed < AT_REST:
            return self._slowing
        motion = self._motions[-1]
        ahead = motion.positions[0, max(int((self.time - motion.start) / motion.dt), 0) :, :3] - self.position
        room = np.nanmax(ahead @ self.velocity / speed, initial=1e-9)
        return min(max(speed**2 / (2 * room), GENTLEST_BRAKING), self._drive.acceleration)

    def brake(self) -> None:
        """Gives up the motions, and comes to rest as gently as they allow."""
        self._slowing, self._motions = self.braking, []

    def add(self, motion: Motion) -> None:
        self._motions.append(motion)

    def advance(self) -> None:
        """Moves on by one `PERIOD`."""
        while len(self._motions) > 1 and self._motions[1].start <= self.time + 1e-6:
            del self._motions[0]
        change = _no_longer_than(-self.velocity, self._slowing * PERIOD)
        if self._motions and self._motions[0].start <= self.time + PERIOD:
            now, then = self._wanted(self.time), self._wanted(self.time + PERIOD)
            pull = (now[:3] - self.position) / CATCH_UP_TIME + 2 * (now[7:10] - self.velocity)
            change = (then[7:10] - now[7:10] + pull * PERIOD / CATCH_UP_TIME) * self._free
        velocity = self._limited(change if np.isfinite(change).all() else -self.velocity)
        self.position = self._moved(velocity).clip(self._lower, self._upper)
        self._past_velocities.append(self.velocity)
        self.velocity = velocity
        self.time += PERIOD

    def _wanted(self, time: float) -> np.ndarray:
        motion = next((m for m in reversed(self._motions) if m.start <= time), self._motions[0])
        return motion.at(max(time, motion.start))[self._name]

    def _limited(self, change: np.ndarray) -> np.ndarray:
        wanted = _no_longer_than(self.velocity + change, self._drive.speed)
        velocity = self.velocity + _no_longer_than(wanted - self.velocity, self._drive.acceleration * PERIOD)
        safe = self._can_stop(velocity)
        if safe.all():
            return velocity
        slowing = self.velocity.clip(-self._braking * PERIOD, self._braking * PERIOD)
        return self.velocity - slowing * ~(safe & self._can_stop(self.velocity))

    def _can_stop(self, velocity: np.ndarray) -> np.ndarray:
        """Along each axis, whether braking after a step to this velocity ends within the workspace."""
        end = self._moved(velocity) + velocity * np.abs(velocity) / (2 * self._braking)
        return (self._lower <= end) & (end <= self._upper)

    def _moved(self, velocity: np.ndarray) -> np.ndarray:
        return self.position + (self.velocity + velocity) * (PERIOD / 2)


def _no_longer_than(vector: np.ndarray, length: float) -> np.ndarray:
    return vector * (length / max(math.sqrt(vector @ vector), length))
