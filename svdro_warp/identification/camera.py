"""The estimator's model of a camera, applied to a whole log."""

from dataclasses import replace

import numpy as np

from svdro_warp.estimation.calibration import MODEL_ERROR, Calibration
from svdro_warp.estimation.placement import as_placed
from svdro_warp.estimation.screening import Screen, is_tracked
from svdro_warp.identification.log import Log
from svdro_warp.identification.paths import channels, measured_path
from svdro_warp.identification.replay import first_poses
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.joints import ancestors
from svdro_warp.scene.supports import supports_of

ENOUGH = 12  # frames, to judge a camera by
NOISIER = 1.3  # times the stated noise, from which the frames are believed instead
WILD, WILD_FLOOR = 8.0, 0.005  # standard deviations, plus metres


def through_the_camera(scene: Scene, log: Log) -> tuple[Scene, Log, list[int]]:
    """The scene with the noise that the log shows, the log as a level camera saw it, and its bodies."""
    measurements, noises, tracked = log.measurements.copy(), dict(scene.sensor.bodies), []
    for index, body in enumerate(scene.bodies):
        own = measurements[:, index]
        frames = np.flatnonzero(np.isfinite(own[:, :2]).any(axis=1))
        if len(frames) < ENOUGH or not all(is_tracked(body, own[frame]) for frame in frames):
            continue
        screen, stated = Screen(scene, body), scene.sensor.noise_of(body.name)
        for frame in frames:
            kept = screen(log.times[frame], own[frame])
            own[frame] = np.nan if kept is None else kept
        frames = np.flatnonzero(np.isfinite(own[:, :2]).any(axis=1))
        written = np.array([stated.position, stated.orientation])
        noise = np.where(screen.measured > NOISIER * written, screen.measured, written)
        noises[body.name] = stated.model_copy(update={"position": noise[0], "orientation": noise[1]})
        own[frames[_wild_at_first(log.times[frames], own[frames, :2], noise[0])]] = np.nan
        calibration, stance = Calibration(body), as_placed(scene, first_poses(log))[index]
        for seen in own[frames[_on_the_level(scene, log, index)[frames]]]:
            expected = np.concatenate([seen[:2], stance[2:7], np.zeros(6)])
            calibration.learn(seen, expected, np.zeros(5), noise)
        own[frames] = [calibration.corrected(seen) for seen in own[frames]]
        tracked.append(index)
    scene = replace(scene, sensor=scene.sensor.model_copy(update={"bodies": noises}))
    return scene, replace(log, measurements=measurements), tracked


def _on_the_level(scene: Scene, log: Log, index: int) -> np.ndarray:
    """(frames,): where a body is held at its first height and tilt, which then show the camera's errors."""
    support, level = supports_of(scene).get(scene.body_names[index]), np.ones(len(log.times), bool)
    for link in (scene.bodies[k] for k in (index, *ancestors(scene.bodies, index))):
        if link.joint:
            rise = abs(rotation_matrix(link.orientation)[2] @ link.joint.axis)
            level &= bool(np.isclose(rise, link.joint.kind == "hinge", atol=1e-4))
    for control, channel in enumerate(channels(scene)):
        if support and channel.body.name == support.carrier and 2 <= channel.axis < len(MODEL_ERROR):
            path = measured_path(scene, log, control, log.times)
            level &= np.abs(path - path[0]) < 3 * MODEL_ERROR[channel.axis]
    return level


def _wild_at_first(times: np.ndarray, places: np.ndarray, noise: float) -> list[int]:
    """Those of the first frames that leave the parabola of the others. Later, the filters know them."""
    wild, first = [], np.arange(min(len(times), 6))
    for frame in first[: 3 * (len(first) == 6)].tolist():
        powers = np.vander(times[first] - times[0], 3)
        fit = np.linalg.lstsq(powers[first != frame], np.nan_to_num(places[first[first != frame]]))[0]
        misses = np.abs(powers @ fit - np.nan_to_num(places[first])).max(axis=1)
        if misses[frame] > WILD * max(noise, misses[first != frame].max()) + WILD_FLOOR:
            wild.append(frame)
    return wild
