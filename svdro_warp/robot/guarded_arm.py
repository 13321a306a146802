"""A driver behind the checks that every set point must pass."""

import time
from array import array

import numpy as np

from svdro_warp.robot.drivers.protocol import Driver
from svdro_warp.robot.kinematics import Kinematics
from svdro_warp.robot.safety import TOO_MUCH_FORCE, TRACKING_ERROR, Limits, Stop
from svdro_warp.robot.set_point import PERIOD

LARGEST_FIRST_STEP = 0.01  # rad, from where a joint is to its first set point
YIELD_TIME = 0.15  # s


class GuardedArm:
    """Each tick is `read`, `check` and `follow`. They raise `Stop`, or the driver's `RobotError`."""

    def __init__(self, driver: Driver, kinematics: Kinematics, limits: Limits) -> None:
        self.driver, self.kinematics, self.limits = driver, kinematics, limits
        self.reading = driver.read(0.0)
        self._force_at_rest: np.ndarray | None = None  # None while the arm holds its place by itself
        self._log = array("d")

    def read(self, after: float = 0.0) -> None:
        self.reading = self.driver.read(after)
        self.tool_pose = self.kinematics.tool_pose(self.reading.joints)

    def take_up(self, joints: np.ndarray) -> None:
        """Begins to follow set points, of which these are the first."""
        self.read()
        gaps = np.abs(self.reading.joints - joints)
        if not gaps.max() <= LARGEST_FIRST_STEP:
            where = (
                f"joint {gaps.argmax() + 1} is {np.degrees(gaps.max()):.1f} degrees from where it was left"
            )
            raise Stop(TRACKING_ERROR, f"the arm has been moved: {where}")
        self._force_at_rest = self.reading.force
        self._log = array("d")
        self.follow(joints, np.zeros_like(joints), np.zeros_like(joints))
        self.read()

    def check(self, position: np.ndarray) -> None:
        """`position` is where the tool should be at the time of the last reading."""
        reading, limits = self.reading, self.limits
        force = float(np.linalg.norm(reading.force - self._force_at_rest))
        error = float(np.linalg.norm(self.tool_pose[:3] - position))
        self._log.extend([reading.time, time.perf_counter(), error, force, *reading.joints])
        if not force <= limits.force:
            raise Stop(TOO_MUCH_FORCE, f"too much force: {force:.1f} N, over the limit of {limits.force:g} N")
        if not error <= limits.tracking_error:
            sizes = f"{1e3 * error:.1f} mm, over the limit of {1e3 * limits.tracking_error:g} mm"
            raise Stop(TRACKING_ERROR, f"a large tracking error: {sizes}")

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        self.driver.follow(joints, velocities, accelerations)

    def give_way(self) -> None:
        """Aims at wherever the arm is. The servos then only damp, and press on nothing."""
        still, end = np.zeros_like(self.reading.joints), self.reading.time + YIELD_TIME
        while self._force_at_rest is not None and self.reading.time < end:
            self.follow(self.reading.joints, still, still)
            self.read(self.reading.time + PERIOD)

    def stop(self) -> None:
        self._force_at_rest = None
        self.driver.stop()

    def log(self) -> dict[str, np.ndarray]:
        """One row for each tick since `take_up`."""
        rows = np.array(self._log).reshape(-1, 4 + len(self.reading.joints))
        return dict(zip(("time", "wall", "error", "force"), rows.T, strict=False)) | {"joints": rows[:, 4:]}
