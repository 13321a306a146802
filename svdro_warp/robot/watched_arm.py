"""A driver behind the checks that every set point must pass."""

import math
import time
from array import array
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from svdro_warp.robot.coordinates import Joints, ToolPose
from svdro_warp.robot.drivers.protocol import PERIOD, Driver, Reading, RobotError
from svdro_warp.robot.safety import CONNECTION_LOST, TOO_MUCH_FORCE, TRACKING_ERROR, Limits, Stop, noted_in

YIELD_TIME = 0.15  # s
BRAKING_LEEWAY = 0.01  # m by which a large tracking error may still grow while the arm brakes
FORCE_LEEWAY = 2.0  # times its limit, to which a large force may
IMPACT = 12  # periods for which a tool that yields may meet something harder than it then presses
TOUCH = 0.25  # of the force at which it yields
STILL, STILL_TIME = 5e-4, 0.1  # a tool is at rest once it moves under so many m in so many s
LONGEST_STOP = 3.0  # s


class WatchedArm:
    """Each tick is `read`, `check` and `follow`. They raise `Stop`, or the driver's `RobotError`.

    In a `dry_run` the robot is only read, and the arm pretends to be wherever it was last sent.

    Attributes:
        time, measured: the robot's clock, and when `joints` and `tool_pose` were measured.
        following: whether the robot takes set points, and does not hold its place by itself.
        at_rest: whether it was seen to be, since it last followed.
    """

    def __init__(
        self, driver: Driver, coordinates: Joints | ToolPose, limits: Limits, dry_run: bool = False
    ) -> None:
        self.driver, self.coordinates, self.limits, self.dry_run = driver, coordinates, limits, dry_run
        self._yields_at = (
            getattr(coordinates.tool.drive, "force", None) if hasattr(driver, "yields_at") else None
        )
        self.following, self.at_rest = False, True
        self._sent: np.ndarray | None = None
        self._log = array("d")
        self.read()
        self.feels_force = bool(np.isfinite(self._force).all())

    def read(self, after: float = 0.0) -> None:
        self._reading = reading = self.driver.read(after)
        self._order = order_of(self.coordinates.names, reading)
        self.time, self.joints = reading.time, np.asarray(reading.joints, dtype=float)[self._order]
        self.measured = reading.time if reading.measured is None else reading.measured
        if self.dry_run and self._sent is not None:
            self.joints = self._sent
        self.tool_pose = self.coordinates.tool_pose(self.joints)
        self._force = np.full(3, np.nan) if reading.force is None else np.asarray(reading.force)

    def take_up(self, joints: np.ndarray) -> None:
        """Begins to follow set points, of which these are the first."""
        self.read()
        gaps = np.abs(self.joints - joints) / self.coordinates.largest_first_step
        if not gaps.max() <= 1:
            name, gap = self.coordinates.names[gaps.argmax()], (self.joints - joints)[gaps.argmax()]
            raise Stop(TRACKING_ERROR, f"the arm has been moved: {name} is {gap:+.3f} from where it was left")
        self._force_at_rest, self._is_silent = self._force, False
        self._error_leeway, self._force_leeway = 0.0, 1.0
        self._path: deque[tuple[float, np.ndarray]] = deque()
        self._forces = deque([0.0], maxlen=IMPACT if self._yields_at else 1)
        self._log = array("d")
        self.following, self.at_rest = True, False
        self.follow(joints, np.zeros_like(joints), np.zeros_like(joints))
        self.read()

    def check(self, position: np.ndarray) -> None:
        """`position` is where the tool should be at `time`."""
        limits, path = self.limits, self._path
        path.append((self.time, position))
        while len(path) > 1 and path[1][0] <= self.measured - self.coordinates.lag:
            path.popleft()
        error = float(np.linalg.norm([place for _, place in path] - self.tool_pose[:3], axis=1).min())
        force = float(np.linalg.norm(self._force - self._force_at_rest)) if self.feels_force else 0.0
        self._log.extend([self.time, time.perf_counter(), error, force, *self.joints])
        self._forces.append(force)
        if not max(force / FORCE_LEEWAY, min(self._forces)) <= limits.force * self._force_leeway:
            self._force_leeway = FORCE_LEEWAY
            raise Stop(TOO_MUCH_FORCE, f"too much force: {force:.1f} N, over the limit of {limits.force:g} N")
        if not error <= limits.tracking_error * (2 if self._presses else 1) + self._error_leeway:
            self._error_leeway = BRAKING_LEEWAY
            sizes = f"{1e3 * error:.1f} mm, over the limit of {1e3 * limits.tracking_error:g} mm"
            raise Stop(TRACKING_ERROR, f"a large tracking error: {sizes}")
        if self.time - self.measured > limits.silence and not self._is_silent:
            self._is_silent = True
            raise Stop(CONNECTION_LOST, f"the robot has not reported for {limits.silence:g} s")

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        self._sent = joints
        if not self.dry_run:
            command = np.zeros((3, len(self._reading.joints)))
            command[0] = self._reading.joints  # those that the model lacks stay as they are
            command[:, self._order] = joints, velocities, accelerations
            command[2] *= not self._presses  # or the arm would press with what it takes to speed itself up
            if self._yields_at:
                self.driver.yields_at = self._yields_at if self._presses else None  # type: ignore[attr-defined]
            self.driver.follow(*command)

    @property
    def _presses(self) -> bool:
        return self._yields_at is not None and max(self._forces) > TOUCH * self._yields_at

    def give_way(self) -> None:
        """Aims at wherever the arm is. The servos then only damp, and press on nothing."""
        still, end = np.zeros_like(self.joints), self.time + YIELD_TIME
        while self.following and self.time < end and not self._is_silent:
            self.follow(self.joints, still, still)
            # A compliant controller sags from each new aim, so it gets only one.
            self.read(end if self.coordinates.lag else self.time + PERIOD)

    def stop_after(self, move: Callable[[list[Stop]], None]) -> Stop | None:
        """Has the robot hold its place, however `move` ends. Returns the stops that it raised or listed."""
        stops: list[Stop] = []
        try:
            with noted_in(stops):
                move(stops)
        finally:
            with noted_in(stops):
                self._stop(watch=not any(stop.by_the_robot for stop in stops))
        messages: dict[str, str] = {}
        for stop in stops:
            messages.setdefault(stop.cause, str(stop))
        return Stop(stops[0].cause, "; then ".join(messages.values())) if stops else None

    def _stop(self, watch: bool) -> None:
        self.following = False
        if not self.dry_run:
            self.driver.stop()
        end = self.time + LONGEST_STOP
        while watch and not self.at_rest and self.time < end:
            measured, place = self.measured, self.tool_pose[:3]
            self.read(self.time + STILL_TIME)
            self.at_rest = self.measured > measured and math.dist(self.tool_pose[:3], place) < STILL

    def log(self) -> dict[str, np.ndarray]:
        """One row for each tick since `take_up`."""
        rows = np.array(self._log).reshape(-1, 4 + len(self.joints))
        return dict(zip(("time", "wall", "error", "force"), rows.T, strict=False)) | {"joints": rows[:, 4:]}


def order_of(names: Sequence[str], reading: Reading) -> list[int]:
    """Where each of a model's joints is in a reading."""
    if reading.names is None:
        if len(reading.joints) != len(names):
            raise RobotError(f"it has {len(reading.joints)} joints, and the scene's model has {len(names)}")
        return list(range(len(names)))
    if missing := [name for name in names if name not in reading.names]:
        raise RobotError(f"it has no joint '{missing[0]}', as the model does, but {', '.join(reading.names)}")
    return [list(reading.names).index(name) for name in names]
