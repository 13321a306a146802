"""A robot that is read, and never commanded."""

from dataclasses import replace

import numpy as np

from svdro_warp.robot.drivers.protocol import Driver, Reading


class DryRun:
    """A `Driver` on another's clock, which pretends to be wherever it was last sent."""

    def __init__(self, driver: Driver) -> None:
        self.name = driver.name
        self._read = driver.read
        self._joints: np.ndarray | None = None

    def read(self, after: float) -> Reading:
        reading = self._read(after)
        return reading if self._joints is None else replace(reading, joints=self._joints)

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        self._joints = joints

    def stop(self) -> None:
        pass
