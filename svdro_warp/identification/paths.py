"""Smooth paths of the robot's bodies through a whole log, and the controls of each step."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, splrep

from svdro_warp.estimation.tracking import LAG_WEIGHT, LAGS, NOISE_FLOOR, SMOOTH_ERROR, SPACING
from svdro_warp.identification.log import Log
from svdro_warp.scene.geometry.rotations import turn_between
from svdro_warp.scene.model import AXES, Body, Scene


class Channel(NamedTuple):
    """One control, and the axis of the body that it acts on."""

    place: int  # of the body in the scene
    body: Body
    axis: int  # in AXES, or after them for a joint


def channels(scene: Scene) -> list[Channel]:
    return [
        Channel(index, body, (*AXES, "joint").index(axis))
        for index, body in enumerate(scene.bodies)
        for axis, _ in body.controls
    ]


def mean_forces(log: Log, clock: np.ndarray) -> np.ndarray:
    """(steps, controls) between the times of `clock`, so that no impulse is lost between time stamps."""
    edges = np.append(log.control_times, max(log.control_times[-1], clock[-1]) + 1.0)
    impulses = np.cumsum(log.controls * np.diff(edges)[:, None], axis=0)
    at_steps = [np.interp(clock, edges, np.append(0.0, column)) for column in impulses.T]
    return (np.diff(np.reshape(at_steps, (-1, len(clock)))) / np.diff(clock)).T


def moves_to(pose: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(..., 6): the shift and the turn from each of some poses to one."""
    return np.concatenate([pose[:3] - starts[..., :3], turn_between(starts[..., 3:7], pose[3:7])], axis=-1)


def measured_path(scene: Scene, log: Log, control: int, clock: np.ndarray) -> np.ndarray:
    """A controlled body's position along one axis, or all that it has turned about one, at `clock`.

    For a driven body it is the set point, a fitted mix of lags behind it, and a smooth rest. For any other,
    or where the log has no set points, the smooth rest is all of it.
    """
    channel = channels(scene)[control]
    sensor, poses = scene.sensor.noise_of(channel.body.name), log.measurements[:, channel.place]
    seen = np.isfinite(poses[:, channel.axis])
    times, positions, noise = log.times[seen], poses[seen, channel.axis], max(sensor.position, NOISE_FLOOR)
    if channel.axis >= 3:
        turns = turn_between(poses[seen, 3:7][:-1], poses[seen, 3:7][1:])[:, channel.axis - 3]
        positions, noise = np.append(0.0, np.cumsum(turns)), max(sensor.orientation, NOISE_FLOOR)
    commanded = log.controls[:, control] * bool(channel.body.drive)
    travel = cumulative_trapezoid(commanded, log.control_times, initial=0.0)

    def set_points(at: np.ndarray) -> np.ndarray:
        return np.interp(at, log.control_times, travel)

    def lags(at: np.ndarray) -> np.ndarray:
        return np.stack([set_points(at - lag) - set_points(at) for lag in LAGS], axis=1)

    if not len(times):
        return (*channel.body.position, 0, 0, 0)[channel.axis] + set_points(clock) - set_points(clock[:1])
    errors, features = positions - set_points(times), lags(times) - lags(times).mean(axis=0)
    ridge = (SMOOTH_ERROR / LAG_WEIGHT) ** 2 * np.eye(len(LAGS))
    shares = np.linalg.solve(features.T @ features + ridge, features.T @ errors)
    rest = _smoothed(times, errors - lags(times) @ shares, noise, clock)
    return set_points(clock) + lags(clock) @ shares + rest


def _smoothed(times: np.ndarray, values: np.ndarray, noise: float, clock: np.ndarray) -> np.ndarray:
    """The smoothest spline that stays within the noise of the values, held beyond their ends."""
    _, bins, counts = np.unique(np.floor(times / SPACING + 0.25), return_inverse=True, return_counts=True)
    times, values = (np.bincount(bins, column) / counts for column in (times, values))
    if len(times) < 4:
        return np.interp(clock, times, values)
    knots = splrep(times, values, np.sqrt(counts) / noise, s=len(times), full_output=True)[0]
    return BSpline(*knots)(clock.clip(times[0], times[-1]))
