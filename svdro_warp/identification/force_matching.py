"""The likelihood of a slow push, from following the robot's path and scoring the force that this takes.

In a slow push the force and the friction cancel, and the motion is their small difference. Replaying a force
sensor's noise would then move things more than the parameters do.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import warp as wp

from svdro_warp.estimation.likelihood import NOISE_FLOOR, FilterBank
from svdro_warp.identification.log import Log
from svdro_warp.identification.paths import channels, mean_forces, measured_path, moves_to
from svdro_warp.identification.replay import first_poses
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import upload
from svdro_warp.scene.edit import body_with
from svdro_warp.scene.model import Scene

SLOW = 0.05  # the most of the force that accelerating every body along the path may take
FAR = 10.0  # standard deviations of the noise, which the robot must travel
AVERAGED = 0.25  # s, over which forces are compared
SERVO = 0.4  # radians of the servo's oscillation per step
RESTART = 30.0  # standard deviations of the objects' noise travelled, before they are put where they are seen
# A wrong geometry or pressure errs the same way all through a push, so a log is worth a few readings of the
# force, however long it is. Most of that error passes for a parameter, and is judged by the part that shows.
# These were set on real pushes. Errors are fractions of the mean force.
READINGS = 5.0
HIDDEN_PER_SHOWN, HIDDEN_RANGE = 5.0, (0.02, 0.22)
KEPT = 0.8  # of the readings; a pose's noise moves the start of contact, which spoils the rest
POSE_ERROR = 0.15  # of an object's motion
TAIL = 4.0


def is_slow_push(scene: Scene, log: Log) -> bool:
    """Whether only forces move the robot, along measured axes, far, and with next to no acceleration."""
    every = channels(scene)
    if not every or any(c.body.drive or c.axis >= 3 for c in every) or log.times[-1] < 4 * AVERAGED:
        return False
    frames = min(np.isfinite(log.measurements[:, c.place, c.axis]).sum() for c in every)
    if frames < 2 * log.times[-1] / AVERAGED or any(f"{c.body.name}.mass" in scene.uncertain for c in every):
        return False
    clock = np.arange(0.0, log.times[-1], AVERAGED / 5)
    paths = _paths(scene, log, clock)
    noise = max(scene.sensor.noise_of(c.body.name).position for c in every)
    mass = sum(body.mass for body in scene.bodies if body.free)
    inertial = mass * np.abs(np.diff(paths, 2, axis=0)).mean() / (AVERAGED / 5) ** 2
    far = np.ptp(paths, axis=0).max() > FAR * max(noise, NOISE_FLOOR[0, 0])
    return bool(far and inertial < SLOW * np.abs(_contact_forces(scene, log, clock)).mean())


class ForceMatching:
    """Servos the robot along its measured path, under each parameter set.

    Attributes, of the first set in the last call:
        misfit: the RMS error of the objects' poses, in standard deviations of the sensor's noise.
        force_error: the mean error of the force, over the mean force.
    """

    def __init__(self, scene: Scene, log: Log, count: int, device: str) -> None:
        self._scene, self._steps = scene, max(round(AVERAGED / scene.dt), 1)
        pieces = max(round(log.times[-1] / scene.dt / self._steps), 1)
        clock = scene.dt * np.arange(pieces * self._steps + 1)
        self._paths = paths = _paths(scene, log, clock)
        self._forces = _contact_forces(scene, log, clock[:: self._steps])
        # The servo damps the velocity itself, so its target runs ahead of the path.
        self._targets = (paths[:-1] + 2 / SERVO * np.diff(paths, axis=0)).reshape(pieces, self._steps, -1)
        self._objects = [b for b, body in enumerate(scene.bodies) if body.free and not body.controls]
        self._stance = FilterBank(scene, 1, device)
        self._first = self._standing(first_poses(log))
        for control, channel in enumerate(channels(scene)):
            self._first[channel.place, channel.axis] = paths[0, control]
        self._sightings = self._find_sightings(log, pieces)
        self._batch = _servoed(scene, count, self._steps, device)
        self.misfit = self.force_error = 0.0
        self._least = math.inf  # of the force's errors so far

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """(1, count): the log likelihood, with the size of the force's error left unknown."""
        batch = self._batch
        upload(batch.parameters, parameters)
        states = np.tile(self._first, (len(parameters), 1, 1))
        before, errors, scores, misfits = self._first.copy(), [], [], []
        for piece, targets in enumerate(self._targets):
            upload(batch.start, states)
            upload(batch.controls, targets[None])
            batch.forward()
            path = batch.states.numpy()
            states = path[:, -1].astype(float)
            errors.append(np.linalg.norm(batch.forces.numpy().mean(axis=1) - self._forces[piece], axis=1))
            for body, step, seen, standing in self._sightings[piece]:
                score, misfit = self._score_pose(body, path[:, step, body], seen, before[body])
                scores.append(score)
                misfits.append(misfit)
                states[:, body, :7] = before[body, :7] = standing[:7]
        kept = np.sort(errors, axis=0)[: math.ceil(KEPT * len(errors))]
        relative = kept.mean(axis=0) / np.linalg.norm(self._forces, axis=1).mean()
        self.force_error, self._least = float(relative[0]), np.fmin.reduce(relative, initial=self._least)
        hidden = np.clip(HIDDEN_PER_SHOWN * self._least, *HIDDEN_RANGE)
        self.misfit = float(np.sqrt(np.mean(misfits))) if misfits else 0.0
        total = -READINGS * np.log(np.hypot(relative, hidden)) + sum(scores) / max(len(scores), 1) ** 0.5
        return np.nan_to_num(total, nan=-1e3, neginf=-1e3)[None]

    def _standing(self, measurement: np.ndarray) -> np.ndarray:
        self._stance.restart(measurement)
        return self._stance.states.numpy()[0].astype(float)

    def _find_sightings(self, log: Log, pieces: int) -> dict[int, list[tuple]]:
        """By piece, the poses to score and go on from: each object's last, and one for each long way."""
        travelled = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(self._paths, axis=0), axis=1)))
        steps = np.round(log.times / self._scene.dt).astype(int).clip(1, pieces * self._steps)
        sightings: dict[int, list[tuple]] = defaultdict(list)
        for body in self._objects:
            noise = self._scene.sensor.noise_of(self._scene.body_names[body]).position + NOISE_FLOOR[0, 0]
            frames, last = np.flatnonzero(np.isfinite(log.measurements[:, body, :3]).any(axis=1))[1:], 0.0
            pieces_of, within = np.divmod(steps[frames] - 1, self._steps)
            for frame, piece, step in zip(frames, pieces_of.tolist(), (within + 1).tolist(), strict=True):
                due = travelled[steps[frame]] - last > RESTART * noise and step > 0.8 * self._steps
                if due or frame == frames[-1]:
                    seen, last = log.measurements[frame], travelled[steps[frame]]
                    sightings[piece].append((body, step, seen[body], self._standing(seen)[body]))
        return sightings

    def _score_pose(
        self, body: int, predicted: np.ndarray, seen: np.ndarray, before: np.ndarray
    ) -> tuple[np.ndarray, float]:
        entry = self._scene.bodies[body]
        noise = self._scene.sensor.noise_of(entry.name)
        variances = 2 * (np.repeat([noise.position, noise.orientation], 3) ** 2 + NOISE_FLOOR[0] ** 2)
        lengths = np.repeat([1.0, (entry.largest_moment / entry.mass) ** 0.5], 3)
        move = moves_to(seen, before)
        measured, motion = np.isfinite(move), np.sqrt(np.nansum((move * lengths) ** 2))
        errors = moves_to(seen, predicted)[:, measured]
        scaled = errors**2 / (variances + (POSE_ERROR * motion / lengths) ** 2)[measured]
        misfit = float(np.mean(errors[0] ** 2 / variances[measured]))
        return -0.5 * (TAIL + 1) * np.log1p(scaled / TAIL).sum(axis=1), misfit


def _paths(scene: Scene, log: Log, clock: np.ndarray) -> np.ndarray:
    return np.stack([measured_path(scene, log, k, clock) for k in range(len(scene.control_names))], axis=1)


def _contact_forces(scene: Scene, log: Log, clock: np.ndarray) -> np.ndarray:
    """The logged forces, less what holds the robot up."""
    weights = [
        c.body.mass * scene.gravity[c.axis] * (not c.body.gravity_compensated) for c in channels(scene)
    ]
    return mean_forces(log, clock) + weights


def _servoed(scene: Scene, count: int, steps: int, device: str) -> RolloutBatch:
    """Rollouts whose controls are positions. The robot is made heavy, so that its servo can be stiff."""
    mass, frequency = sum(body.mass for body in scene.bodies if body.free), SERVO / scene.dt
    bodies = tuple(
        replace(body_with(body, {"mass": mass}), gravity_compensated=True) if body.controls else body
        for body in scene.bodies
    )
    simulator = Simulator(replace(scene, bodies=bodies), device)
    law = {"gain": mass * frequency**2, "stiffness": mass * frequency**2, "damping": 2 * mass * frequency}
    zeros = partial(wp.zeros, device=device)
    start = zeros((count, *scene.initial_state().shape))
    controls = zeros((1, steps, len(scene.control_names)))
    parameters = zeros((count, len(scene.uncertain)))
    rows = np.arange(count)[:, None] * np.array([1, 0, 1])
    model = simulator.tables.model_with([law] * len(scene.control_names))
    return RolloutBatch(
        simulator, start, controls, parameters, list(scene.uncertain), rows, keep_forces=steps, model=model
    )
