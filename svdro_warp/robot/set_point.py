"""One continuous set point out of motions that may come late."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.physics.limiter import Limiter
from svdro_warp.robot.drivers.protocol import PERIOD
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import turn_between
from svdro_warp.scene.geometry.vectors import no_longer_than

# A motion that comes late has left the set point behind. The gap closes as a critically damped spring's
# would, so what this adds to the plan's acceleration is in proportion to the delay.
CATCH_UP_TIME = 0.1  # s
LARGEST_CATCH_UP = 0.006  # m/s and rad/s, with a load. It adds up to 0.12 m/s^2
# A motor's torque takes tens of milliseconds to change, so what is fed forward must ramp, and begin early.
PERIODS_BEHIND, PERIODS_AHEAD = 2, 3
AT_REST = 1e-3  # m/s and rad/s
GENTLEST_BRAKING = 0.5  # m/s^2, unless the motion itself is gentler


class SetPoint:
    """Of the scene's one driven body. It follows each motion from its start, or from its arrival if later.

    Its pose is the integral of a velocity that keeps to the body's `drive`, so nothing can make it jump.
    A velocity or an acceleration is six numbers: linear, and then angular.
    """

    def __init__(self, scene: Scene, time: float) -> None:
        (self._body,), self.time = scene.driven, time
        drive, self._limiter = self._body.drive, Limiter(replace(scene, dt=PERIOD))
        assert drive is not None
        self._accelerations = np.array([drive.acceleration, drive.angular_acceleration or 1.0])
        self._slowing = self._accelerations.copy()  # with no motion to follow
        self._motions: list[Motion] = []
        self.pose, self.velocity = np.split(np.array(self._body.state), [7])
        self._past_velocities = deque([self.velocity], maxlen=PERIODS_BEHIND)
        self._step(self.velocity)  # loads the kernel

    @property
    def at_rest(self) -> bool:
        """Whether the last motion is over, but for a tail in which nothing moves."""
        return not (np.abs(np.vstack([self.velocity, self._ahead()[:, 7:]])) > AT_REST).any()

    @property
    def acceleration(self) -> np.ndarray:
        """The mean over the periods around `time`."""
        if self._motions:
            coming = self._wanted(self.time + PERIODS_AHEAD * PERIOD) - self._wanted(self.time)
            coming = np.nan_to_num(coming[7:], posinf=0.0, neginf=0.0) * self._limiter.free[0]
        else:
            coming = _within(-self.velocity, self._slowing * PERIODS_AHEAD * PERIOD)
        change = self.velocity - self._past_velocities[0] + coming
        return _within(change / ((PERIODS_BEHIND + PERIODS_AHEAD) * PERIOD), self._accelerations)

    @property
    def braking(self) -> float:
        """The least deceleration that stops on a straight line, no further on than the motion would go."""
        speed = math.hypot(*self.velocity[:3])
        if not self._motions or speed < AT_REST:
            return self._slowing[0]
        ahead = self._ahead()
        room = np.nanmax((ahead[:, :3] - self.pose[:3]) @ self.velocity[:3] / speed, initial=1e-9)
        planned = np.linalg.norm(np.diff(ahead[:, 7:10], axis=0), axis=1) / self._motions[-1].dt
        gentlest = min(np.nanmax(planned, initial=0), GENTLEST_BRAKING)
        return min(max(speed**2 / (2 * room), gentlest), self._accelerations[0])

    def brake(self) -> None:
        """Gives up the motions, and comes to rest as gently as they allow.

        A tool that can lean finishes one that is under way: its load may stay on only if it leans as planned.
        """
        if not self._limiter.free[0, 3:5].any() or np.abs(self.velocity).max() < AT_REST:
            self._slowing[0], self._motions = self.braking, []

    def has_missed(self, motion: Motion) -> bool:
        """Whether it is so late that catching up with it could drop a load."""
        if motion.start >= self.time - 1e-6:
            return False
        return np.abs(motion.at(self.time)[self._body.name][7:] - self.velocity).max() > LARGEST_CATCH_UP

    def add(self, motion: Motion) -> None:
        self._motions.append(motion)

    def advance(self) -> None:
        """Moves on by one `PERIOD`."""
        while len(self._motions) > 1 and self._motions[1].start <= self.time + 1e-6:
            del self._motions[0]
        change = _within(-self.velocity, self._slowing * PERIOD)
        if self._motions and self._motions[0].start <= self.time + PERIOD:
            now, then = self._wanted(self.time), self._wanted(self.time + PERIOD)
            gap = np.append(now[:3] - self.pose[:3], turn_between(self.pose[3:], now[3:7]))
            pull = gap / CATCH_UP_TIME + 2 * (now[7:] - self.velocity)
            change = then[7:] - now[7:] + pull * PERIOD / CATCH_UP_TIME
        self._past_velocities.append(self.velocity)
        self._step(self.velocity + (change if np.isfinite(change).all() else -self.velocity))
        self.time += PERIOD

    def _step(self, velocity: np.ndarray) -> None:
        state, command = np.append(self.pose, self.velocity), velocity[self._limiter.free[0]]
        self.pose, self.velocity = np.split(
            self._limiter(state[None, None], command[None, None])[0, 0, 1], [7]
        )

    def _wanted(self, time: float) -> np.ndarray:
        motion = next((m for m in reversed(self._motions) if m.start <= time), self._motions[0])
        return motion.at(max(time, motion.start))[self._body.name]

    def _ahead(self) -> np.ndarray:
        """(steps, 13): what is left of the last motion."""
        if not self._motions:
            return np.zeros((0, 13))
        motion = self._motions[-1]
        return motion.states[0, max(int((self.time - motion.start) / motion.dt), 0) :]


def _within(six: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each of its halves, within its own length."""
    return no_longer_than(six.reshape(2, 3), lengths[:, None]).ravel()
