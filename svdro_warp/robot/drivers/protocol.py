"""What the loop needs of a robot and of a camera. A driver knows joints, and nothing of the scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

PERIOD = 0.005  # s between set points


class RobotError(RuntimeError):
    """The robot refused a command, or stopped itself."""


class ConnectionLost(RobotError):
    """The robot does not answer."""


@dataclass(frozen=True)
class Reading:
    """The robot at one instant."""

    time: float  # s, on the robot's own clock
    joints: np.ndarray  # rad or m
    force: np.ndarray | None = None  # (3,), N, from outside on its tool; None if it has no way to tell
    names: Sequence[str] | None = None  # of the joints, as in the arm's model; None for the model's order
    measured: float | None = None  # when, if that was before `time`


class Driver(Protocol):
    """Each call may raise `RobotError`. Nothing moves before the first `follow`.

    If set points cease, the robot must brake. A driver that has a `braking` attribute finds there the least
    deceleration, in m/s^2, that stops the tool within its planned motion. One that has `yields_at` finds
    there the drive's `force` while the tool presses on something, and must press no harder.
    """

    name: str

    def read(self, after: float) -> Reading:
        """The newest reading, as soon as the robot's clock has reached `after`."""

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        """Tracks this set point until the next, which comes in 5 ms. Returns at once.

        The joints are in the last reading's order. The accelerations are smoothed and a little early,
        to be fed forward.
        """

    def stop(self) -> None:
        """Leaves the arm at rest, holding its place by itself. A later `follow` takes it up again."""


class Sighting(NamedTuple):
    """A body's pose, at a time on the robot's clock."""

    body: str
    time: float
    pose: np.ndarray


class Tracker(Protocol):
    """Gives the poses of `bodies`."""

    bodies: list[str]

    @property
    def complaint(self) -> str | None:
        """Why a frame was last dropped."""

    def receive(self, now: float) -> list[Sighting]:
        """What has arrived, without waiting. `now` is the time on the robot's clock."""

    def clear(self) -> None:
        """Forgets the frames that have piled up."""

    def where(self, body: str) -> str:
        """Its poses come from, in words."""
