"""The likelihood of a log, from replaying its controls and scoring the poses that follow."""

import math
from dataclasses import replace

import numpy as np

from svdro_warp.estimation.likelihood import FilterBank
from svdro_warp.identification.log import Log
from svdro_warp.identification.paths import channels, mean_forces, measured_path, moves_to
from svdro_warp.physics.launches import upload
from svdro_warp.scene import Scene, SceneError

SHORTEST_STEP, LONGEST_STEP, FEWEST_STEPS = 0.001, 0.005, 800  # s, s, and in a log
SPEED_TIME = 0.1  # s, over which a speed is measured
SHORTEST_WINDOW = 0.02  # s; faster measurements of a body are thinned out
# The model's errors repeat from window to window, so the larger they are, the less the log counts. The
# likelihood's power is TRUST / misfit^DISTRUST, with both set by the coverage of simulated logs.
TRUST, DISTRUST = 0.75, 1.5
PARTS = 8  # of the log, which are scored apart
MOVING = 4.0  # standard deviations between a body's first frames, beyond which it was not at rest

Window = tuple[np.ndarray, np.ndarray]  # the controls since the last measurement, and the next one


class Replay:
    """Runs parameter sets through the whole log. The first of them sets the filter's gains for all.

    Attributes:
        scene: with a finer step.
        speeds: the top speed along the ground, of each body that is seen and not driven.
        windows: the log, cut at its measurements.
        misfit: the first set's RMS error in the last call, in standard deviations of the sensor's noise.
    """

    def __init__(self, scene: Scene, log: Log, count: int, device: str, tracked: list[int]) -> None:
        self.speeds = _top_speeds(scene, log)
        # A frame is scored at the nearest step, within which its body must not move by more than its noise.
        steps = [scene.sensor.noise_of(body).position / speed for body, speed in self.speeds.items()]
        step = max(min(*steps, log.times[-1] / FEWEST_STEPS, LONGEST_STEP), SHORTEST_STEP)
        self.scene = scene = replace(scene, dt=scene.dt / math.ceil(scene.dt / step - 1e-6))
        self.windows = _windows(scene, log)
        self._speed_errors = _start_in_motion(scene, log, self.windows[0][1])
        self._bank = FilterBank(scene, count, device)
        upload(self._bank.weights, np.eye(1, count)[0])
        self.misfit, self._tracked = 0.0, tracked

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """(parts, count): the log likelihood of each part of the log.

        If a camera `tracked` any body, the last three parameters are its two offsets and its lateness.
        """
        bank, later = self._bank, self.windows[1:]
        cameras = np.zeros((*bank.cameras.shape, 3))
        if self._tracked:
            cameras[:, self._tracked] = parameters[:, None, -3:]
        upload(bank.cameras, cameras)
        upload(bank.parameters, parameters[:, : len(self.scene.uncertain)])
        bank.restart(self.windows[0][1], self._speed_errors)
        scores, misfits = np.zeros((PARTS, len(parameters))), []
        for index, window in enumerate(later):
            bank.follow(*window)
            scores[index * PARTS // len(later)] += bank.scores.numpy()
            misfits.append(float(bank.misfit.numpy()[0]))
        self.misfit = float(np.sqrt(np.mean(np.square(misfits))))
        return scores * TRUST / max(self.misfit, 1.0) ** DISTRUST


def first_poses(log: Log) -> np.ndarray:
    """(bodies, 13): the first measurement, with each pose that it lacks taken from when it is first seen."""
    start = log.measurements[0].copy()
    firsts = np.isfinite(log.measurements[..., :7]).argmax(axis=0)
    start[:, :7] = np.take_along_axis(log.measurements[..., :7], firsts[None], axis=0)[0]
    return start


def _top_speeds(scene: Scene, log: Log) -> dict[str, float]:
    clock, speeds = np.arange(0.0, log.times[-1] + SPEED_TIME, SPEED_TIME), {}
    for body, places in zip(scene.bodies, log.measurements[..., :2].swapaxes(0, 1), strict=True):
        if (seen := np.isfinite(places).all(axis=1)).any() and not body.drive:
            path = [np.interp(clock, log.times[seen], x) for x in places[seen].T]
            speeds[body.name] = max(np.hypot(*np.diff(path)).max() / SPEED_TIME, 1e-6)
    return speeds


def _windows(scene: Scene, log: Log) -> list[Window]:
    steps, measurements = _frames(scene, log)
    clock = scene.dt * np.arange(steps[-1] + 1)
    controls = mean_forces(log, clock)
    for control, channel in enumerate(channels(scene)):
        if channel.body.drive:
            path = measured_path(scene, log, control, clock)
            controls[:, control] = velocities = np.diff(path) / scene.dt
            if channel.axis < 3:
                measurements[:, channel.place, channel.axis] = path[steps]
            measurements[:, channel.place, 7 + channel.axis] = velocities[np.maximum(steps - 1, 0)]
    return list(zip(np.split(controls, steps[:-1]), measurements, strict=True))


def _frames(scene: Scene, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The steps at which something was measured, and the measurements, thinned to `SHORTEST_WINDOW`."""
    frames = {0: first_poses(log)}
    last_kept = np.where(np.isfinite(log.measurements[0]), 0.0, -np.inf)
    last_kept[[bool(body.drive) for body in scene.bodies]] = np.inf
    for time, measurement in zip(log.times, log.measurements, strict=True):
        due = np.isfinite(measurement) & (time - last_kept > SHORTEST_WINDOW - scene.dt / 2)
        if due.any():
            frame = frames.setdefault(round(time / scene.dt), np.full_like(measurement, np.nan))
            frame[due], last_kept[due] = measurement[due], time
    if len(frames) < 2:
        message = f"sees no free body for {SHORTEST_WINDOW} s. Give times in seconds, and record longer."
        raise SceneError(message, log.path)
    return np.array(list(frames)), np.array(list(frames.values()))


def _start_in_motion(scene: Scene, log: Log, start: np.ndarray) -> np.ndarray:
    """Fill in the unmeasured velocities of bodies that already move. Returns their (bodies, 6) errors."""
    errors = np.zeros((len(scene.bodies), 6))
    for index, body in enumerate(scene.bodies):
        poses = log.measurements[:, index]
        later = np.flatnonzero(np.isfinite(poses[:, :3]).any(axis=1) & (log.times >= SHORTEST_WINDOW))[:1]
        if body.controls or not len(later) or np.isnan(poses[0, :3]).all() or log.times[later[0]] > 0.1:
            continue
        move, seconds = moves_to(poses[later[0]], poses[0]), log.times[later[0]]
        noise = scene.sensor.noise_of(body.name)
        scatter = 2**0.5 * np.repeat([noise.position, noise.orientation], 3)
        if (np.abs(move) > MOVING * scatter + 1e-3).any():
            unknown = np.isnan(start[index, 7:]) & np.isfinite(move)
            start[index, 7:][unknown] = move[unknown] / seconds
            errors[index, unknown] = np.hypot(scatter, 0.2 * move)[unknown] / seconds
    return errors
