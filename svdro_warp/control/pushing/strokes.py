"""Strokes, and what the engine says that they do to one object under each of the belief's particles.

A stroke is an arc of the finger, in the frame that the object has when it begins: a row of (x, y, heading,
curvature). One rollout gives the outcome of every length of it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.pushing.finger import Finger
from svdro_warp.control.pushing.footprints import STATIONS, DistanceField, as_pairs, to_body
from svdro_warp.control.pushing.item import Item
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import upload
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Drive
from svdro_warp.scene.geometry.rotations import quaternion_of, turned
from svdro_warp.scene.model import GROUND

FRAMES = 33  # lengths of each stroke, from zero
_STEPS_PER_FRAME = 2
_SLANT = 0.35  # rad from the normal
_RAMP = 0.3  # of a rollout is spent gaining speed, so that short lengths are slow and close together
_TOUCH = 0.1  # of the standoff: the gap at which a rollout begins
_MISPLACEMENT = 0.2  # of the standoff: how far to either side a stroke may land


def arc(strokes: np.ndarray, lengths: Any) -> np.ndarray:
    """(strokes, lengths): where the finger is."""
    x, y, heading, curvature = strokes.T[..., None]
    half_turn = curvature * lengths / 2
    return x + 1j * y + lengths * np.sinc(half_turn / np.pi) * np.exp(1j * (heading + half_turn))


def strokes_from(points: np.ndarray, headings: Any, curvatures: Any) -> np.ndarray:
    return np.stack(np.broadcast_arrays(points.real, points.imag, headings, curvatures), axis=-1)


@dataclass
class Outcomes:
    """Strokes with their results, all in the object's frame."""

    strokes: np.ndarray  # (N, 4)
    entries: np.ndarray  # (N,): where the finger stands off before each
    poses: np.ndarray  # (N, FRAMES, rows, 4): x, y, yaw and tilt

    def __getitem__(self, chosen: Any) -> "Outcomes":
        return Outcomes(self.strokes[chosen], self.entries[chosen], self.poses[chosen])


class StrokeModel:
    """The finger and one object alone on a floor.

    Attributes:
        speed, acceleration: the most with which this object is pushed, so that it neither coasts nor tips.
        lengths: (FRAMES,), how far the finger has gone at each frame.
        library: strokes all round the outline, which `refresh` keeps up with the belief.
    """

    def __init__(self, table: Tabletop, item: Item) -> None:
        assert item.waist is not None
        scene, finger, parameters = table.scene, table.finger, table.parameters
        self.finger, self.item, self._waist, self._parameters = finger, item, item.waist, parameters
        self.rows, self.steps_taken, self._next = len(parameters), 0, 0
        alone = _alone(scene, finger, item)
        self.names = [name for name in scene.uncertain if name in alone.parameters]
        self.columns = [list(scene.uncertain).index(name) for name in self.names]
        speed, dt = self._choose_pace(table, scene.controller.dt or scene.dt)
        steps = (FRAMES - 1) * _STEPS_PER_FRAME
        self._speeds = speed * np.minimum(0.1 + np.arange(steps) / (_RAMP * steps), 1.0)
        self._travelled = np.concatenate([[0.0], np.cumsum(self._speeds * dt)])
        self.lengths = self._travelled[::_STEPS_PER_FRAME]
        sweeps = scene.controller.iterations or scene.iterations
        self._simulator = Simulator(replace(alone, dt=dt, iterations=sweeps), parameters.device)
        self._batches: dict[int, RolloutBatch] = {}
        self._rest = self._settled()
        self._overhang: DistanceField | None = None
        self.is_ready, strokes = False, self._all_round()
        poses = np.zeros((len(strokes), FRAMES, self.rows, 4), np.float32)
        self.library = Outcomes(strokes, self._entries(strokes), poses)

    def prepare(self) -> None:
        """Roll out as much of the library as fits a cycle. Call it until it `is_ready`."""
        self.refresh(STATIONS)
        if self._next:
            return
        overhang, finger, library = self.item.overhang, self.finger, self.library
        if overhang and overhang(self._waist.stations(0.8 * finger.radius)[0]).min() < 1.2 * finger.rod:
            gaps = overhang(self._in_object(library.strokes, library.poses)) - finger.rod
            if (gaps[:, : FRAMES // 3].min(axis=1) > 0).mean() > 0.1:  # or else only the rod can push
                self._overhang = overhang
                self._mind_rod(library.strokes, library.poses)
        self.is_ready, self._first_poses = True, library.poses.copy()
        self._batches.clear()

    def _mind_rod(self, strokes: np.ndarray, poses: np.ndarray) -> None:
        """To touch an overhang with the rod is as bad as a fall."""
        if self._overhang is not None:
            poses[self._overhang(self._in_object(strokes, poses)) < 1.2 * self.finger.rod, :, 3] = np.pi

    def reset(self) -> None:
        self.library.poses[:], self._next = self._first_poses, 0

    def _choose_pace(self, table: Tabletop, longest_step: float) -> tuple[float, float]:
        """Set the limits of a real push, and return the speed and the time step of the rollouts."""
        item, finger, steady = self.item, self.finger, table.steady_speed(self.item)
        tipping = np.linalg.norm(table.scene.gravity) * np.tan(item.tipping_angles[1])  # the acceleration
        self.speed = min(finger.speed, steady)
        self.acceleration = min(0.7 * finger.acceleration, 0.3 * tipping)
        # Below the steady speed the outcome depends on the path alone, so a slow finger is rolled out faster.
        covered = (FRAMES - 1) * _STEPS_PER_FRAME * (1 - _RAMP / 2)
        speed = float(np.clip(4 * item.reach / (covered * longest_step), self.speed, steady))
        return speed, min(longest_step, 4 * item.reach / (covered * speed))

    def _settled(self) -> np.ndarray:
        """(2, 13): the finger out of the way, and the object at rest with its planar pose at zero."""
        item, state = self.item, self._simulator.initial_state()
        body = self._simulator.scene.bodies[1]
        state[:, 7:] = 0.0
        state[0, :3] = 10 * (item.reach + self.finger.radius), 0.0, item.push_height - item.floor
        state[1, 3:7] = quaternion_of(item.attitude)
        state[1, :3] = np.array([0, 0, item.lift - item.floor]) - item.attitude @ body.com
        after = self._simulator.rollout(state, np.zeros((1, 40, 2))).numpy()[0, -1].astype(float)
        if item.poses(after[1])[3] < 0.2:
            state[1, :7] = after[1, :7]
            state[1, 3:7] = turned(state[1, 3:7], np.array([0, 0, -item.poses(state[1])[2]]))
            state[1, :2] -= item.poses(state[1])[:2]
        return state

    def _all_round(self) -> np.ndarray:
        """At each station: straight in, slanted to each side, and curving as the object will turn."""
        points, normals = self._waist.stations(self.finger.radius + _TOUCH * self.finger.standoff)
        inward = -normals
        lever = (np.conj(points) * inward).imag / self.item.reach
        curve = np.tanh(4 * lever) / (self.item.reach + self.finger.radius)
        kinds = [(0.0, 0.0), (_SLANT, 0.0), (-_SLANT, 0.0), (0.0, curve)]
        return np.concatenate([strokes_from(points, np.angle(inward) + a, k) for a, k in kinds])

    def gap(self, points: Any) -> np.ndarray:
        """Between the object and the finger at these points of its frame."""
        return self._waist(points) - self.finger.radius

    def touching(self, strokes: np.ndarray) -> np.ndarray:
        """The strokes, moved to begin just short of the object: forward to it, or straight out of it."""
        points, forward = strokes[:, :2] @ [1, 1j], np.exp(1j * strokes[:, 2])
        spare = self.gap(points) - _TOUCH * self.finger.standoff
        points = points + spare * np.where(spare > 0, forward, -self._waist.normals(points))
        return strokes_from(points, strokes[:, 2], strokes[:, 3])

    def roll(self, strokes: np.ndarray) -> Outcomes:
        """Each stroke under each particle. Each particle also lands a little to one side, as real ones do."""
        aside = np.zeros(self.rows)
        aside[1:] = _MISPLACEMENT * self.finger.standoff * np.linspace(-1, 1, self.rows - 1) * (self.rows > 2)
        varied = np.repeat(strokes, self.rows, axis=0)
        varied[:, :2] += as_pairs(1j * np.exp(1j * varied[:, 2]) * np.tile(aside, len(strokes)))
        particles = self._parameters.numpy()[:, self.columns]
        poses = self.poses_after(self.touching(varied), np.tile(particles, (len(strokes), 1)))
        poses = poses.reshape(len(strokes), self.rows, FRAMES, 4).swapaxes(1, 2)
        self._mind_rod(strokes, poses)
        return Outcomes(strokes, self._entries(strokes), np.ascontiguousarray(poses, dtype=np.float32))

    def _in_object(self, strokes: np.ndarray, poses: np.ndarray) -> np.ndarray:
        """(strokes, FRAMES): where the finger is in the object's frame, under the first particle."""
        return to_body(np.moveaxis(poses[:, :, 0], -1, 0), arc(strokes, self.lengths))

    def poses_after(self, strokes: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """(N, FRAMES, 4): the object's poses in N rollouts, each with its own stroke and parameters."""
        if (size := len(strokes)) not in self._batches:
            knots = len(self._speeds)
            self._batches[size] = batch_of(
                self._simulator, self.names, size, knots, keep_every=_STEPS_PER_FRAME
            )
        batch = self._batches[size]
        start = np.tile(self._rest, (size, 1, 1))
        start[:, 0, :2] = strokes[:, :2]
        velocities = self._speeds * np.exp(1j * (strokes[:, 2:3] + strokes[:, 3:] * self._travelled[:-1]))
        upload(batch.start, start)
        upload(batch.controls, as_pairs(velocities))
        upload(batch.parameters, parameters)
        batch.forward()
        self.steps_taken += batch.size * batch.steps
        with np.errstate(invalid="ignore"):
            poses = self.item.poses(batch.states.numpy()[:, :, 1].astype(float))
        poses[..., 2] = np.unwrap(poses[..., 2])
        poses[:, :-1, 3] = np.maximum(poses[:, :-1, 3], poses[:, 1:, 3])  # a fall is certain before it shows
        poses[~np.isfinite(poses).all(axis=-1)] = 0.0, 0.0, 0.0, np.pi  # as bad as a fall
        return poses

    def refresh(self, count: int) -> None:
        """Roll the next few strokes of the library out again, under the belief as it now is."""
        total = len(self.library.strokes)
        chosen = (self._next + np.arange(count)) % total
        self._next = (self._next + count) % total
        self.library.poses[chosen] = self.roll(self.library.strokes[chosen]).poses

    def _entries(self, strokes: np.ndarray) -> np.ndarray:
        """Back along each stroke until the finger can come down there; NaN if it never can."""
        finger = self.finger
        back = finger.standoff * np.array([0.9, 1.2, 1.6, 2.2, 3.0, 4.5, 7.0, 10.0])
        points = strokes[:, :2] @ np.array([[1], [1j]]) - np.exp(1j * strokes[:, 2:3]) * back
        clear = self.item.silhouette(points) - finger.radius > 0.8 * finger.standoff
        clear &= np.minimum.accumulate(self.gap(points), axis=1) > 0.3 * finger.standoff
        return np.where(clear.any(axis=1), points[np.arange(len(points)), clear.argmax(axis=1)], np.nan)


def batch_of(simulator: Simulator, names: list[str], size: int, knots: int, **options: Any) -> RolloutBatch:
    """Rollouts that each have a start, controls and parameters of their own, to be uploaded."""
    shapes = (len(simulator.scene.bodies), 13), (knots, len(simulator.scene.control_names)), (len(names),)
    start, controls, parameters = (wp.zeros((size, *shape), device=simulator.device) for shape in shapes)
    return RolloutBatch(simulator, start, controls, parameters, names, np.indices((size, 3))[0], **options)


def _alone(scene: Scene, finger: Finger, item: Item) -> Scene:
    """The finger, which nothing slows or bounds, and the object, with its support as the ground."""
    tool, body = scene.bodies[finger.index], scene.bodies[item.index]
    unbounded = Drive(speed=1e3, acceleration=1e4)
    tool = replace(tool, drive=unbounded, free=("x", "y"), feels_contact=False)
    contacts = [
        replace(contact, between=(body.name, GROUND)) if item.support in contact.between else contact
        for contact in scene.contacts
        if set(contact.between) in ({body.name, tool.name}, {body.name, item.support})
    ]
    return replace(scene, bodies=(tool, body), contacts=tuple(contacts), has_ground=True, arms={})
