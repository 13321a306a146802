"""The first move: slowly, along a straight line in the robot's coordinates, from where it is to the start."""

import numpy as np

from svdro_warp.robot.coordinates import Joints
from svdro_warp.robot.drivers.protocol import PERIOD
from svdro_warp.robot.safety import Stop, caught_signals, interruption
from svdro_warp.robot.watched_arm import WatchedArm

JOINT_SPEED = 0.25  # rad/s, at the fastest
TOOL_SPEED = 0.08  # m/s
SHORTEST, SETTLING = 1.0, 0.3  # s
POINTS = 60  # at which the path is checked


class Approach:
    """Planned from the arm's present joints. `obstacle` is what the scene has in the way, if anything."""

    def __init__(self, arm: WatchedArm, has_ground: bool) -> None:
        arm.read()
        self._arm, self._from, self._turns = arm, arm.joints, arm.coordinates.start - arm.joints
        path = np.linspace(self._from, arm.coordinates.start, POINTS + 1)
        self._tool_path = np.array([arm.coordinates.tool_pose(joints)[:3] for joints in path])
        self._lowest = float(self._tool_path[:, 2].min())
        hit = next(filter(None, map(arm.coordinates.collision, path)), None)
        self.obstacle = "{} would hit {}".format(*hit) if hit else None
        if has_ground and self._lowest < 0:
            self.obstacle = "the tool would go through the ground"
        tool_rate = POINTS * np.linalg.norm(np.diff(self._tool_path, axis=0), axis=1).max()
        # Half a cosine peaks at pi / 2 times its mean speed.
        slowest = max(np.abs(self._turns).max() / JOINT_SPEED, tool_rate / TOOL_SPEED)
        self.duration = max(float(np.pi / 2 * slowest), SHORTEST)

    def __str__(self) -> str:
        ends = ("({:.3f}, {:.3f}, {:.3f})".format(*self._tool_path[i].round(3) + 0.0) for i in (0, -1))
        coordinates = self._arm.coordinates
        lines = [
            f"The first move takes {self.duration:.1f} s.",
            "  {} goes from {} to {} m,".format(coordinates.tool.name, *ends)
            + f" and no lower than z = {self._lowest:.3f}",
        ]
        if isinstance(coordinates, Joints):
            joints = np.degrees([self._from, coordinates.start]).round() + 0.0
            now, then = ("".join(f"{angle:6.0f}" for angle in row) for row in joints)
            return "\n".join([*lines, f"  joints now   {now} degrees", f"  at the start {then}"])
        return "\n".join(
            [*lines, f"  It turns by {np.degrees(np.linalg.norm(self._turns[3:])):.0f} degrees."]
        )

    def run(self) -> Stop | None:
        """Leaves the arm at rest. Returns why it did not arrive, if it did not."""

        def move(_: list[Stop]) -> None:
            try:
                self._move(signals)
            except Stop:
                self._arm.give_way()
                raise

        with caught_signals() as signals:
            return self._arm.stop_after(move) or interruption(signals)

    def _move(self, signals: list[int]) -> None:
        arm, rate, elapsed = self._arm, np.pi / self.duration, 0.0
        arm.take_up(self._from)
        while elapsed < self.duration + SETTLING:
            if stop := interruption(signals):
                raise stop
            share = (1 - np.cos(rate * min(elapsed, self.duration))) / 2
            arm.check(arm.coordinates.tool_pose(self._from + share * self._turns)[:3])
            phase = rate * min(elapsed + PERIOD, self.duration)
            moving = self._turns / 2 * (elapsed + PERIOD < self.duration)
            joints = self._from + (1 - np.cos(phase)) / 2 * self._turns
            arm.follow(joints, rate * np.sin(phase) * moving, rate**2 * np.cos(phase) * moving)
            before = arm.time
            arm.read(before + PERIOD)
            elapsed += min(arm.time - before, 4 * PERIOD)  # after a pause, it goes on from where it was
