"""The robot's loop: a set point every 5 ms on the robot's clock, whatever the planner is doing."""

import gc
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.robot.drivers.protocol import PERIOD, Sighting, Tracker
from svdro_warp.robot.planner_process import Answer, PlannerProcess, Request
from svdro_warp.robot.safety import (
    CAMERA_QUIET,
    PLANNER_STALLED,
    TOO_MUCH_FORCE,
    TRACKING_ERROR,
    Stop,
    caught_signals,
    interruption,
    must_stop_at_once,
    noted_in,
)
from svdro_warp.robot.set_point import SetPoint
from svdro_warp.robot.watched_arm import WatchedArm
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.supports import carried_bodies

SETTLING = 0.5  # s that the arm holds its start, under its load, before the first plan
LAST_SETTLING = 0.1  # s
LONGEST_LEAP = 10  # periods. After a longer pause of the loop, the set point goes on from where it was
HISTORY = 0.2  # s of sightings that the first plan is given


class RobotLoop:
    """Runs once, from the arm's start. `scene` has its controller's settings filled in.

    Attributes:
        goals: add to it, and the next plan is told of them.
        last_seen: each free body's newest sighting.
        frame_ages: for each free body, how old each of its poses was on arrival.
        lateness: for each motion, the seconds by which it missed its start; negative if it was in time.
    """

    def __init__(self, scene: Scene, arm: WatchedArm, planner: PlannerProcess, poses: Tracker) -> None:
        self._scene, self._arm, self._planner, self._poses = scene, arm, planner, poses
        self._tool, self._is_loaded = arm.coordinates.tool, bool(carried_bodies(scene))
        self._window = scene.dt * scene.controller.window
        self._set_point = SetPoint(scene, 0.0)
        self._unsent = 0.0  # s by which it has moved on, and the arm was not told because a check failed
        self._sightings: list[Sighting] = []
        self._signals: list[int] = []
        self._asked: tuple[float, Request] | None = None
        self._offered: Motion | None = None  # while `on_answer` decides
        self._waits: deque[float] = deque([0.0], maxlen=10)  # from the last requests to their answers
        self.goals: list[Goal] = []
        self.last_seen: dict[str, Sighting] = {}
        self.frame_ages: dict[str, list[float]] = {body: [] for body in poses.bodies}
        self.lateness: list[float] = []

    @property
    def is_planning(self) -> bool:
        return self._asked is not None

    def run(self, on_answer: Callable[[Request, Answer], bool]) -> Stop | None:
        """Goes on while `on_answer` is true, and leaves the arm at rest. Returns what cut it short."""

        def move(stops: list[Stop]) -> None:
            try:
                with noted_in(stops):
                    self._arm.take_up(self._arm.coordinates.start)
                    self._set_point.time = self._now
                    self._wait_for_sight()
                    self._pursue(on_answer)
            finally:
                self._finish_motion(stops)

        gc.freeze()  # a full collection takes longer than a period
        with caught_signals() as self._signals:
            stop = self._arm.stop_after(move)
        gc.unfreeze()
        return stop

    def look_at_rest(self, seconds: float) -> dict[str, np.ndarray]:
        """Ends the newest motion, and returns each body's (frames, 7) poses over so many seconds after that.

        It is for `on_answer`, and raises what would stop the run.
        """
        self._accept_the_offer()
        self._settle()
        began = self._now
        end = began + seconds
        while self._arm.measured < end or any(sighting.time < end for sighting in self.last_seen.values()):
            self._tick()
            self._check_planner_and_camera()
        return {
            body: np.array([x.pose for x in self._sightings if x.body == body and x.time >= began])
            for body in (self._tool.name, *self._poses.bodies)
        }

    def _wait_for_sight(self) -> None:
        self._poses.clear()
        began = self._now
        while self._now < began + SETTLING or len(self.last_seen) < len(self._poses.bodies):
            self._tick()
            if self._now > began + self._arm.limits.first_sight:
                unseen = next(body for body in self._poses.bodies if body not in self.last_seen)
                raise self._quiet(f"no pose of {unseen} came from {self._poses.where(unseen)}")
        newest = self.last_seen.values()
        oldest = min((sighting.time for sighting in newest), default=self._now) - HISTORY
        self._sightings = [sighting for sighting in self._sightings if sighting.time >= oldest]

    def _pursue(self, on_answer: Callable[[Request, Answer], bool]) -> None:
        start = self._set_point.time + self._window * math.ceil(self._scene.sensor.delay / self._window + 1)
        missed, followed = False, None
        while True:
            if self._asked is not None and (answer := self._planner.poll()) is not None:
                (asked_at, request), self._asked = self._asked, None
                assert answer.motion is not None
                missed = self._is_loaded and self._set_point.has_missed(answer.motion)
                self._offered = None if missed else answer.motion
                followed = self._offered or followed
                self._waits.append(self._now - asked_at)
                self.lateness.append(self._set_point.time - start)
                if not on_answer(request, replace(answer, motion=followed)):
                    return
                self._accept_the_offer()
                # Motions start a whole number of windows apart: more than one, if plans are taking longer.
                windows = math.ceil((self._now + self._wait - start) / self._window - 1e-6)
                start += self._window * max(windows, 1)
            if self._asked is None and self._now >= start - max(self._scene.sensor.delay, self._wait) - 1e-6:
                self._asked = self._now, Request(start, self._sightings, self.goals, missed)
                self._sightings, self.goals = [], []
                self._planner.ask(self._asked[1])
            self._tick()
            self._check_planner_and_camera()

    def _accept_the_offer(self) -> None:
        if self._offered is not None:
            self._set_point.add(self._offered)
            self._offered = None

    def _tick(self) -> None:
        """Sends the set point for the end of this period, waits for that time, and takes in what was seen."""
        arm, set_point = self._arm, self._set_point
        periods = max(math.floor((self._now - set_point.time) / PERIOD + 1e-6) + 1, not self._unsent)
        coasts = hasattr(arm.driver, "braking")  # through a pause, and so must be caught up with
        skipped = 0 if coasts else max(periods - LONGEST_LEAP, 0)
        set_point.time += skipped * PERIOD
        for _ in range(periods - skipped):
            set_point.advance()
            self._unsent += PERIOD
        if coasts:
            arm.driver.braking = set_point.braking  # type: ignore[attr-defined]
        arm.check(set_point.pose[:3] - set_point.velocity[:3] * (set_point.time - self._now))
        arm.follow(*arm.coordinates.command(set_point, self._unsent))
        self._unsent, measured = 0.0, arm.measured
        arm.read(set_point.time)
        if arm.measured > measured:
            self._sightings.append(Sighting(self._tool.name, arm.measured, arm.tool_pose))
        if stop := interruption(self._signals):
            raise stop
        self._listen()

    def _listen(self) -> None:
        for sighting in self._poses.receive(self._now):
            self._sightings.append(sighting)
            self.frame_ages[sighting.body].append(self._now - sighting.time)
            if sighting.time >= self.last_seen.get(sighting.body, sighting).time:
                self.last_seen[sighting.body] = sighting

    def _check_planner_and_camera(self) -> None:
        limits = self._arm.limits
        if self._asked is not None and self._now - self._asked[0] > limits.silence:
            raise Stop(PLANNER_STALLED, f"the planner stalled: no motion in {limits.silence:g} s")
        for body, sighting in self.last_seen.items():
            age = self._now - sighting.time
            if age > limits.silence + self._scene.sensor.noise_of(body).latency:
                raise self._quiet(f"the newest pose of {body} is {age:.2f} s old")

    def _quiet(self, what: str) -> Stop:
        dropped = f"; a frame was dropped, because {self._poses.complaint}" if self._poses.complaint else ""
        return Stop(CAMERA_QUIET, f"the camera is quiet: {what}{dropped.removesuffix('.')}")

    def _finish_motion(self, stops: list[Stop]) -> None:
        """Lets the last motion run to its end, if it may."""
        if not self._arm.following or any(stop.by_the_robot for stop in stops):
            return
        while not must_stop_at_once(stops, self._is_loaded):
            if has_met_something := any(stop.cause in (TRACKING_ERROR, TOO_MUCH_FORCE) for stop in stops):
                self._set_point.brake()
            try:
                self._settle()
            except Stop as stop:
                stops.append(stop)
                continue
            if not has_met_something:
                return
            break
        self._arm.give_way()

    def _settle(self) -> None:
        moved_at = self._now
        while self._now < moved_at + LAST_SETTLING:
            self._tick()
            moved_at = moved_at if self._set_point.at_rest else self._now

    @property
    def _now(self) -> float:
        return self._arm.time

    @property
    def _wait(self) -> float:
        """How long before its start a motion is asked for, so that few are late."""
        return max(self._waits)
