"""Stamped measurements in, in any order; the state at any time out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import warp as wp

from svdro_warp.estimation.calibration import Calibration
from svdro_warp.estimation.commands import Commands
from svdro_warp.estimation.filter import StateFilter
from svdro_warp.estimation.frames import LONGEST_WAIT, Frames, Moment
from svdro_warp.estimation.intake import Frame, Intake, has_position
from svdro_warp.estimation.placement import Placement
from svdro_warp.estimation.tracking import Track, following_measured_paths
from svdro_warp.physics import Simulator
from svdro_warp.physics.launches import download, upload
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import turned
from svdro_warp.scene.model import STATE_SIZE
from svdro_warp.scene.supports import supports_of

LONGEST_GAP = 1.0  # s; a longer stretch without a frame is not simulated to its end
STALE = 0.1  # s before the settled time; an earlier frame is dropped
REMEMBERED = 10.0  # s of commands
QUIET = 3  # windows without a frame, after which the filter moves on by its model alone
MID_STEP = 0.5  # the engine moves a body at one velocity for a whole step, so a path's is taken at its middle

Stretch = tuple[np.ndarray | None, np.ndarray]


class Estimator:
    """A fixed-lag filter.

    History is *settled* up to the time until which every body's frames have arrived, and the Kalman filter
    stands there. `predict` takes a copy on through the newer frames and the commands. A driven body is not
    filtered: its measured path is an input, as its commands are.

    Times are seconds on any one clock. `parameters` is (rows, uncertain), the belief's mean and then its
    particles; pass the same array every time.

    Attributes:
        state: (1, bodies, 13), which `predict` updates in place.
        noise: (bodies, 2), the standard deviations of a measured position and angle, as learned so far.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._scene = scene = simulator.scene
        if scene.driven:
            simulator = Simulator(following_measured_paths(scene), simulator.device)
        self._filter = StateFilter(simulator)
        self.state = self._filter.state
        self._dt, self._names, self._controls = scene.dt, scene.body_names, len(scene.control_names)
        self._moving = [b for b, body in enumerate(scene.bodies) if body.free]
        index, supports = self._names.index, supports_of(scene).items()
        self._loads = {index(name): index(x.carrier) for name, x in supports if x.carrier}
        self.reset()

    def reset(self) -> None:
        """Forget every measurement and command."""
        self._commands, self._intake = Commands(self._controls), Intake(self._scene)
        # Inside, time is counted in steps from the first time that was given.
        self._origin: float | None = None
        self._present: float | None = None
        self._calibrations: dict[int, Calibration] = {}
        self._seen: set[int] = set()
        self._last_seen = self._blank()
        self._stretches: list[Stretch] = []
        self.noise = self._intake.noise
        self._filter.set_noise(self.noise)
        self._filter.reset()
        self._forget_history()

    @property
    def unseen(self) -> list[str]:
        """The bodies that can move, and whose position has not been measured yet, or is `overdue`."""
        due = (frame for frame in self._intake.arrived if frame[0] <= self._horizon)
        new = {body for _, body, measurement in due if has_position(measurement)}
        seen = new | (self._seen - set(map(self._names.index, self.overdue)))
        return [self._names[b] for b in self._moving if b not in seen]

    @property
    def overdue(self) -> list[str]:
        """The bodies that have been seen, but not for too long."""
        present = self._dt * (self._present or 0.0)
        return [self._names[b] for b in self._moving if self._intake.stamps[b].is_overdue(present)]

    @property
    def rocking(self) -> bool:
        """Whether a camera has lately seen a carried body sway."""
        return any(self._intake.screens[body].steady is False for body in self._loads)

    @property
    def steps_taken(self) -> int:
        """The physics steps of all its rollouts so far."""
        return self._filter.steps_taken

    @property
    def _horizon(self) -> float:
        """The time of the next prediction, if they keep coming. A later stamp waits for it to be made."""
        return math.inf if self._present is None else self._present + self._scene.controller.window

    def expect(self, goal: Goal) -> None:
        """Allow for the motion that a goal asks for, beside that of the scene's goals."""
        self._intake.screens[self._names.index(goal.body)].expect(goal)

    def observe(self, body: int, time: float, measurement: np.ndarray) -> None:
        """A body's 13 numbers as they were at `time`, with NaN for what was not measured."""
        measurement = np.array(measurement, dtype=float)
        if measurement.shape != (STATE_SIZE,):
            raise ValueError(f"measurement: expected shape ({STATE_SIZE},); got {measurement.shape}.")
        if not 0 <= body < len(self._names):
            raise ValueError(f"body: expected an index into {self._names}; got {body}.")
        self._intake.add(self._in_steps(time), body, measurement)

    def command(self, start: float, controls: np.ndarray) -> None:
        """From `start` on, (T, controls) are applied, one each `scene.dt`, and then zeros."""
        controls, count = np.asarray(controls, dtype=float), self._controls
        if controls.ndim != 2 or controls.shape[1] != count or not np.isfinite(controls).all():
            raise ValueError(
                f"controls: expected finite numbers of shape (T, {count}); got {controls.shape}."
            )
        step = self._in_steps(start)
        self._commands.replace(step, controls)
        self._commands.forget(before=min(step, self._settled) - REMEMBERED / self._dt)
        self._present = step if self._present is None else max(self._present, step)
        for track in self._tracks.values():
            track.refit()

    def update(self, parameters: wp.array2d[float]) -> list[Stretch]:
        """Take in what has arrived, and return the stretches of history that have newly settled.

        Each is the (T, controls) since the one before, and the (bodies, 13) measurement at its end. With
        None for controls, the history starts anew. A driven body's controls are its measured velocities.
        """
        self._settle(parameters, self._horizon, self._horizon)
        stretches, self._stretches = self._stretches, []
        return stretches

    def predict(self, time: float, parameters: wp.array2d[float]) -> None:
        """Set `state` to the estimate at `time`, from every measurement so far."""
        self._present = end = self._in_steps(time)
        if self._started and self._settled > end + LONGEST_WAIT / self._dt:
            self._forget_history()  # it has followed stamps that were far in the future
            self._intake.forget_clocks()
        self._settle(parameters, end, math.inf)
        step = self._settled if self._started else round(end)
        moments = self._frames.moments(step, end + STALE / self._dt, take=False) if self._frames else []
        moments = [moment for moment in moments if not np.isnan(moment.measurement).all()]
        with self._filter.tentatively(bool(moments)):
            for moment in moments:
                self._advance(step, moment, parameters, learn=False)
                step = moment.step
            steps = min(max(round(end) - step, 0), round(LONGEST_GAP / self._dt))
            controls, driven = self._inputs(step, steps, end, early=0.0)
            self._filter.predict(controls, parameters)
        remainder = end - step - steps
        if remainder or self._tracks:
            self._filter.coast(min(max(remainder * self._dt, -STALE), self._dt), driven)

    @contextmanager
    def caught_up(self) -> Iterator[None]:
        """Inside, `state` has each tool that trails its set point, and its loads, as they soon will be.

        A rollout would otherwise catch up in one step, with a jolt that the robot never makes.
        """
        state = download(self.state).copy()
        ahead = state.copy()
        for body, track in self._tracks.items():
            riders = [body, *(load for load, carrier in self._loads.items() if carrier == body)]
            ahead[np.ix_([0], riders, [*track.axes, *track.axes + 7])] += track.lag(
                self._present or 0.0
            ).ravel()
        upload(self.state, ahead)
        try:
            yield
        finally:
            upload(self.state, state)

    def position_errors(self) -> np.ndarray:
        """(bodies, 3): the standard deviations of the positions in `state`. This reads back."""
        variances, state = self._filter.read_variances()[:, :3], download(self.state)[0]
        for body, calibration in self._calibrations.items():
            variances[body] += calibration.left(state[body, 7:10])
        return np.sqrt(variances)

    def _in_steps(self, time: float) -> float:
        if not math.isfinite(time):
            raise ValueError(f"time: expected a finite number of seconds; got {time}.")
        if self._origin is None:
            self._origin = float(time)
        steps = (float(time) - self._origin) / self._dt
        return float(round(steps)) if abs(steps - round(steps)) < 1e-3 else steps

    def _forget_history(self) -> None:
        scene = self._scene
        self._tracks = {b: Track(scene, b, self._commands) for b in self._moving if scene.bodies[b].drive}
        self._frames, self._settled, self._started = Frames(scene), 0, False

    def _settle(self, parameters: wp.array, present: float, latest: float) -> None:
        """Take in the frames up to `latest`, and move the filter on as far as history is complete."""
        fresh = self._intake.take(present, latest, self.state)
        if self.noise is not self._intake.noise:
            self.noise = self._intake.noise
            self._filter.set_noise(self.noise)
        if not fresh:
            return
        for body in self._intake.tracked - self._calibrations.keys():
            self._calibrations[body] = Calibration(self._scene.bodies[body])
        self._filter.prepare(parameters)
        known = len(self._seen)
        self._hand_out(fresh)
        until, window = self._frames.complete_until(self._moving), self._scene.controller.window
        newcomer = len(self._seen) > known and self._commands.idle_until(until)
        paused = until > self._settled + 2 * LONGEST_GAP / self._dt + window
        if not self._started or newcomer or paused:
            self._start(fresh, until)
        elif self._placement.is_outdated(self._last_seen):
            self._start([], until)
        moments = self._frames.moments(self._settled, until, take=True)
        if not moments and until > self._settled + QUIET * window:
            step = self._settled + window * int((until - self._settled) / window - 1)
            moments = [Moment(step, self._blank(), np.zeros(len(self._names)))]
        for moment in moments:
            controls, measurement = self._advance(self._settled, moment, parameters, learn=True)
            if moment.step > self._settled:
                self._stretches.append((controls, measurement))
            self._settled = moment.step

    def _hand_out(self, fresh: list[Frame]) -> None:
        overtaken = self._frames.note_arrivals([frame[:2] for frame in fresh])
        unseen = set(range(len(self._names))) - self._seen
        for time, body, measurement in fresh:
            newest = (time, body) not in overtaken
            if (newest or body in unseen) and has_position(measurement):
                self._last_seen[body] = measurement
                self._seen.add(body)
            oldest = self._settled - STALE / self._dt if newest else self._settled + 0.5
            if body in self._tracks:
                self._tracks[body].observe(time, measurement)
            elif time > oldest or body in unseen or not self._started:
                self._frames.add(body, time, measurement)

    def _start(self, fresh: list[Frame], until: float) -> None:
        """Put each body where it was first seen just now, or else last seen, all at once.

        One by one, a body would meet the others where the scene puts them, and they may not be there.
        """
        recent = [frame for frame in fresh if frame[0] >= until - LONGEST_GAP / self._dt]
        measurement, times = self._last_seen.copy(), {}
        for time, body, values in reversed(recent):
            if not np.isnan(values).all():
                measurement[body], times[body] = values, time
        start = min([until, *(time for body, time in times.items() if body not in self._tracks)])
        self._settled, self._started = round(start), True
        self._frames.moments(self._settled, start + 0.5, take=True)
        _, driven = self._inputs(self._settled, 0, self._settled, MID_STEP)
        driven[[body for body in self._tracks if body not in self._seen]] = np.nan
        measurement = np.where(np.isnan(driven), measurement, driven)
        self._placement = Placement(self._scene, measurement)
        self._filter.reset(measurement)
        self._calibrate(measurement, np.zeros(len(measurement)), learn=True, placed=False)
        self._filter.correct(measurement)
        self._stretches.append((None, measurement))

    def _advance(
        self, step: int, moment: Moment, parameters: wp.array, *, learn: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the filter from `step` to a moment, and fuse its frames."""
        steps = min(moment.step - step, round(2 * LONGEST_GAP / self._dt))
        controls, driven = self._inputs(moment.step - steps, steps, moment.step, MID_STEP)
        measurement = moment.measurement
        self._filter.propagate(controls, parameters)
        # Once a filter takes a load to rock, it follows the camera's noise, and that keeps it rocking.
        for body, carrier in self._loads.items():
            if self._intake.screens[body].steady:
                self._filter.steady(body, carrier)
        self._calibrate(measurement, np.maximum(self._dt * moment.leads, -STALE), learn=learn)
        for body in self._tracks:
            measurement[body] = driven[body]
        self._filter.correct(measurement)
        return controls, measurement

    def _calibrate(
        self, measurement: np.ndarray, leads: np.ndarray, *, learn: bool, placed: bool = True
    ) -> None:
        """Make frames that are stamped `leads` seconds from now what a true camera would show now."""
        if not leads.any() and not self._calibrations:
            return
        expected, spreads = self._filter.read_estimate(), self._filter.read_variances()
        for body in np.flatnonzero(~np.isnan(measurement[:, :7]).all(axis=1)).tolist():
            seen, lead, calibration = measurement[body], leads[body], self._calibrations.get(body)
            if calibration and learn:
                variances = spreads[body, :5]
                if not placed:
                    expected[body, :2], variances[:2] = seen[:2], np.inf
                then = expected[body].copy()
                then[:3] += lead * then[7:10]
                calibration.learn(seen, then, variances, self.noise[body])
            if calibration:
                seen[:], lead = calibration.corrected(seen), lead - calibration.lateness
            if lead:
                seen[:3] -= lead * expected[body, 7:10]
                with np.errstate(invalid="ignore"):
                    seen[3:7] = turned(seen[3:7], -lead * expected[body, 10:])

    def _inputs(self, step: int, count: int, end: float, early: float) -> tuple[np.ndarray, np.ndarray]:
        """The controls of `count` steps from `step`, and a measurement of the driven bodies at `end`.

        Their velocities are those of `early` steps before.
        """
        ends = np.arange(step + 1.0, step + count + 1.0)
        controls, driven = self._commands.at(ends), self._blank()
        for body, track in self._tracks.items():
            positions, velocities = track.path(np.append(ends - early, [end - early, end]))
            controls[:, track.controls] = velocities[:-2]
            driven[body, track.axes], driven[body, 7 + track.axes] = positions[-1], velocities[-2]
            if track.attitude:
                driven[body, 3:7], driven[body, 10:] = track.attitude.at(end)
        return controls, driven

    def _blank(self) -> np.ndarray:
        return np.full((len(self._names), STATE_SIZE), np.nan)
