"""The three calls that put a robot under the loop. A driver knows joints, and nothing of the scene."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class RobotError(RuntimeError):
    """The robot refused a command, or stopped itself."""


class ConnectionLost(RobotError):
    """The robot does not answer."""


@dataclass(frozen=True)
class Reading:
    """The robot at one instant."""

    time: float  # s, on the robot's own clock
    joints: np.ndarray  # rad, in the order of the arm's model
    force: np.ndarray  # (3,), N: the robot's estimate of the outside force on its tool


class Driver(Protocol):
    """Each call may raise `RobotError`. Nothing moves before the first `follow`."""

    name: str

    def read(self, after: float) -> Reading:
        """The newest reading, as soon as the robot's clock has reached `after`."""

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        """Tracks this set point until the next, which comes in 5 ms. Returns at once.

        The accelerations are smoothed and a little early, to be fed forward.
        """

    def stop(self) -> None:
        """Leaves the arm at rest, holding its place by itself. A later `follow` takes it up again."""
