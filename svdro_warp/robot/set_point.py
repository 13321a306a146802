"""One continuous set point out of motions that may come late."""

import math
from collections import deque

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.scene.geometry.rotations import turn_between, turned
from svdro_warp.scene.model import AXES, Body

PERIOD = 0.005  # s between set points
# A motion that comes late has left the set point behind. The gap closes as a critically damped spring's
# would, so what this adds to the plan's acceleration is in proportion to the delay.
CATCH_UP_TIME = 0.1  # s
# A motor's torque takes tens of milliseconds to change, so what is fed forward must ramp, and begin early.
PERIODS_BEHIND, PERIODS_AHEAD = 2, 3
AT_REST = 1e-3  # m/s and rad/s
GENTLEST_BRAKING = 0.5  # m/s^2


class SetPoint:
    """Follows each motion from its start, or from its arrival if that is later.

    Its pose is the integral of a velocity that keeps to the body's `drive`, so nothing can make it jump.
    A velocity or an acceleration is six numbers: linear, and then angular.
    """

    def __init__(self, body: Body, time: float) -> None:
        drive = body.drive
        assert drive is not None
        self.time, self.pose, self.velocity = time, np.array(body.position + body.orientation), np.zeros(6)
        self._name, self._turns = body.name, body.turns
        self._free = np.array([axis in body.free for axis in AXES])
        self._speeds = np.array([drive.speed, drive.angular_speed or 1.0])
        self._accelerations = np.array([drive.acceleration, drive.angular_acceleration or 1.0])
        self._lower, self._upper = drive.bounds()
        self._braking = drive.braking
        self._motions: list[Motion] = []
        self._slowing = self._accelerations.copy()  # with no motion to follow
        self._past_velocities = deque([self.velocity], maxlen=PERIODS_BEHIND)

    @property
    def at_rest(self) -> bool:
        """Whether the last motion is over."""
        ended = not self._motions or self.time >= self._motions[-1].end
        return ended and bool(np.linalg.norm(self.velocity) < AT_REST)

    @property
    def acceleration(self) -> np.ndarray:
        """The mean over the periods around `time`."""
        if self._motions:
            coming = self._wanted(self.time + PERIODS_AHEAD * PERIOD) - self._wanted(self.time)
            coming = np.nan_to_num(coming[7:], posinf=0.0, neginf=0.0) * self._free
        else:
            coming = _no_longer_than(-self.velocity, self._slowing * PERIODS_AHEAD * PERIOD)
        change = self.velocity - self._past_velocities[0] + coming
        return _no_longer_than(change / ((PERIODS_BEHIND + PERIODS_AHEAD) * PERIOD), self._accelerations)

    @property
    def braking(self) -> float:
        """The least deceleration that stops on a straight line, no further on than the motion would go."""
        speed = math.hypot(*self.velocity[:3])
        if not self._motions or speed < AT_REST:
            return self._slowing[0]
        motion = self._motions[-1]
        ahead = motion.positions[0, max(int((self.time - motion.start) / motion.dt), 0) :] - self.pose[:3]
        room = np.nanmax(ahead @ self.velocity[:3] / speed, initial=1e-9)
        return min(max(speed**2 / (2 * room), GENTLEST_BRAKING), self._accelerations[0])

    def brake(self) -> None:
        """Gives up the motions, and comes to rest as gently as they allow."""
        self._slowing[0], self._motions = self.braking, []

    def add(self, motion: Motion) -> None:
        self._motions.append(motion)

    def advance(self) -> None:
        """Moves on by one `PERIOD`."""
        while len(self._motions) > 1 and self._motions[1].start <= self.time + 1e-6:
            del self._motions[0]
        change = _no_longer_than(-self.velocity, self._slowing * PERIOD)
        if self._motions and self._motions[0].start <= self.time + PERIOD:
            now, then = self._wanted(self.time), self._wanted(self.time + PERIOD)
            turn = turn_between(self.pose[3:], now[3:7]) if self._turns else np.zeros(3)
            pull = np.append(now[:3] - self.pose[:3], turn) / CATCH_UP_TIME + 2 * (now[7:] - self.velocity)
            change = (then[7:] - now[7:] + pull * PERIOD / CATCH_UP_TIME) * self._free
        velocity = self._limited(change if np.isfinite(change).all() else -self.velocity)
        move = (self.velocity + velocity) * (PERIOD / 2)
        orientation = turned(self.pose[3:], move[3:]) if self._turns else self.pose[3:]
        self.pose = np.append((self.pose[:3] + move[:3]).clip(self._lower, self._upper), orientation)
        self._past_velocities.append(self.velocity)
        self.velocity = velocity
        self.time += PERIOD

    def _wanted(self, time: float) -> np.ndarray:
        motion = next((m for m in reversed(self._motions) if m.start <= time), self._motions[0])
        return motion.at(max(time, motion.start))[self._name]

    def _limited(self, change: np.ndarray) -> np.ndarray:
        wanted, before = _no_longer_than(self.velocity + change, self._speeds), self.velocity[:3]
        velocity = self.velocity + _no_longer_than(wanted - self.velocity, self._accelerations * PERIOD)
        if not (safe := self._can_stop(velocity[:3])).all():
            slowing = before.clip(-self._braking * PERIOD, self._braking * PERIOD)
            velocity[:3] = before - slowing * ~(safe & self._can_stop(before))
        return velocity

    def _can_stop(self, velocity: np.ndarray) -> np.ndarray:
        """Along each axis, whether braking after a step to this velocity ends within the workspace."""
        moved = self.pose[:3] + (self.velocity[:3] + velocity) * (PERIOD / 2)
        end = moved + velocity * np.abs(velocity) / (2 * self._braking)
        return (self._lower <= end) & (end <= self._upper)


def _no_longer_than(six: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each of its halves, by its own length."""
    return six * (lengths / np.maximum([math.hypot(*six[:3]), math.hypot(*six[3:])], lengths)).repeat(3)
