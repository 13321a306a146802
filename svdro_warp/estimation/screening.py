"""What a tracker's poses say of the tracker, with no model of motion: repeats, flips, mirrors and noise."""

import math
from collections import deque

import numpy as np

from svdro_warp.estimation.symmetry import Symmetry
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix, turn_between, turned
from svdro_warp.scene.model import Body, Scene

USUAL_NOISE = (0.002, 0.01)  # m and rad, where a scene states none
LEAST_NOISE = 0.25  # of that. A stated noise is a floor: less, by chance, would refute true hypotheses
REMEMBERED = 60  # frames
CAUTION = 2.5  # times that, which the noise is taken to be until frames show otherwise
DOUBT = 3.0  # how many numbers that guess is worth
WILD = 4.0  # times the median error, beyond which one counts no more
STEP = 0.1  # the least change of the noise that is passed on
EXACT = 1e-7  # m or rad; a coordinate that a tracker does not measure has less noise
HELD = 0.25  # s for which a tracker may repeat a pose that is out of date
FLIP, SPEED = 0.6, 1.5  # rad between two frames, and m/s: more than an object turns and moves
MIRROR = (0.12, 0.21)  # rad: the least leap of a mirror pose, without noise and with much
SUDDEN = 0.7  # of that leap, which it makes in one frame
STEADY = 2.2  # times the noise, which by itself gives recent leaps of 1.5
OTHER_SIDE = 0.6  # rad from the scene's stance, beyond which a first pose is no mirror
UPSIDE_DOWN = 1.7  # between two unit vectors
LASTING = 2.0  # s, after which a pose that seemed mirrored is the true one
BRIEF = 0.15  # s: the same, for a body that is to be turned over
TUMBLING = 30.0  # rad/s at which such a body may turn
HALF_TURN = 2.0  # rad between two frames, beyond which even its turn may be a flip


def is_tracked(body: Body, measurement: np.ndarray) -> bool:
    """Whether it is a camera's sighting of an object: a pose with no velocity, of a body with no actuator."""
    return bool(body.free) and not body.controls and all(map(math.isnan, measurement[7:].tolist()))


class Screen:
    """One body's poses, in the order in which they were taken.

    Attributes:
        noise: the standard deviations of a position and of an angle: as the poses show them.
        measured: the same, without the caution of the first frames.
        repeated: whether the last pose was one that had come before.
        steady: whether its tilt has lately changed by no more than noise. None if no tilt is seen.
    """

    def __init__(self, scene: Scene, body: Body) -> None:
        stated, self._body = scene.sensor.noise_of(body.name), body
        keys = zip(("position", "orientation"), USUAL_NOISE, strict=True)
        self._stated = np.array([getattr(stated, k) if k in stated.model_fields_set else x for k, x in keys])
        self.noise, self.repeated = CAUTION * self._stated, False
        self._symmetry: Symmetry | None = None
        goals = scene.task.goals if scene.task else ()
        self._has_task, self._tumbles = bool(goals), False
        for goal in goals:
            self.expect(goal)
        is_stated = self._stated == (stated.position, stated.orientation)
        self._least = np.where(is_stated, 1, LEAST_NOISE) * self._stated
        self.measured = np.zeros(2)
        self._sent: deque[tuple[bytes, float]] = deque(maxlen=8)
        self._recent: deque[tuple[float, np.ndarray]] = deque(maxlen=4)
        self._errors: deque[np.ndarray] = deque(maxlen=REMEMBERED)
        self._up = rotation_matrix(body.orientation)[2]  # the vertical in the body's frame, smoothed
        self._mirror: tuple[float, float] | None = None  # since when poses are left out, and their leap
        self._turning, self._tilting, self._is_noisy = 0.0, False, False
        self._last_up, self._swaying, self._flips = self._up, 0.0, False
        self.steady: bool | None = None

    def expect(self, goal: Goal) -> None:
        """Once a goal asks for the body to be turned over, a leap may be a real one."""
        self._tumbles |= goal.body == self._body.name and goal.orientation is not None

    def __call__(self, seconds: float, measurement: np.ndarray) -> np.ndarray | None:
        """The measurement to use, or None."""
        key = measurement[:7].tobytes()
        first = next((time for sent, time in self._sent if sent == key), None)
        self.repeated = first is not None
        if first is None:
            self._sent.append((key, seconds))
        # Only a camera without noise sees a body twice in just the same place.
        elif seconds - first < HELD or self._is_noisy:
            return None
        pose = measurement[:7].copy()
        joint = self._body.joint
        if self._body.is_ball and joint and np.cross(joint.at, joint.axis).any():
            pose[3:] = np.nan  # its place gives the joint's angle, and no flip of it could be undone
        if not self._body.is_ball and 0.5 < math.hypot(*pose[3:]) < 2:
            pose[3:] /= math.hypot(*pose[3:])
            seen, pose = pose, self._unflipped(seconds, pose)
            self._flips |= pose is not seen
            if self._is_mirrored(seconds, rotation_matrix(pose[3:])[2]):
                return None
            self._turning = min(_angle(pose, self._recent[-1][1]), FLIP) if self._recent else 0.0
        if not self._recent or seconds > self._recent[-1][0]:
            self._recent.append((seconds, pose))
            self._learn_noise()
        return np.append(pose, measurement[7:])

    def _unflipped(self, seconds: float, pose: np.ndarray) -> np.ndarray:
        """An equal pose, if that continues the body's motion or puts it back on its side."""
        self._symmetry = self._symmetry or Symmetry(self._body)  # slow to load, so not at the first flip
        time, last = self._recent[-1] if self._recent else (-math.inf, np.array(self._body.state[:7]))
        elapsed, leap = abs(seconds - time), _angle(pose, last)
        if leap < min(FLIP + self._turning + self._tumbles * TUMBLING * min(elapsed, BRIEF), HALF_TURN):
            return pose
        keeps_side, up = self._has_task and not self._tumbles, rotation_matrix(last[3:])[2]
        overturned = keeps_side and math.dist(rotation_matrix(pose[3:])[2], up) > OTHER_SIDE
        for yaw in np.pi / 4 * np.arange(8 if overturned else 1):
            if (equal := self._symmetry.equal_pose(pose, turned(last[3:], np.array([0, 0, yaw])))) is None:
                continue
            near = elapsed < LASTING and math.dist(equal[:3], last[:3]) < SPEED * (elapsed + 0.03)
            righted = overturned and math.dist(rotation_matrix(equal[3:])[2], up) < OTHER_SIDE
            if righted or (near and _angle(equal, last) < max(FLIP, leap - FLIP)):
                return equal
        return pose

    def _is_mirrored(self, seconds: float, up: np.ndarray) -> bool:
        """A mirror pose leaps to a tilt and keeps it. A body that falls tilts further in every frame."""
        gate = max(min(MIRROR[0] + 3 * self.noise[1], MIRROR[1]), 3 * self.noise[1])
        leap = math.dist(up, self._up)
        since, first = self._mirror or (seconds, leap)
        if not self._recent:
            mirrored = gate < leap < OTHER_SIDE
        elif self._mirror:
            mirrored = min(first / 2, gate) < leap < first + gate or leap > UPSIDE_DOWN
        else:
            mirrored = leap > gate and math.dist(up, self._last_up) > SUDDEN * gate and not self._tilting
        mirrored = mirrored and seconds - since < (BRIEF if self._tumbles else LASTING)
        self._mirror = (since, first) if mirrored else None
        if self._mirror is None:
            self._tilting = leap > gate and bool(self._recent)
            self._swaying, self._last_up = math.hypot(0.8 * self._swaying, 0.6 * min(leap, gate)), up
            self.steady = bool(self._swaying < STEADY * self.noise[1])
            self._up = up if leap > gate or not self._recent else 0.7 * self._up + 0.3 * up
        return self._mirror is not None

    def _learn_noise(self) -> None:
        """From divided differences, in which a steady acceleration cancels."""
        if len(self._recent) < 2:
            return
        times, poses = (np.array(column) for column in zip(*self._recent, strict=True))
        weights = 1 / (times[:, None] - times + np.eye(len(times))).prod(axis=1)
        with np.errstate(all="ignore"):
            moves = np.hstack([poses[:, :3], turn_between(poses[-1, 3:], poses[:, 3:])])
            self._errors.append(weights @ moves / math.hypot(*weights))
        sizes = np.abs(self._errors).reshape(-1, 2, 3)
        sizes[:, 1, 2] *= not self._flips  # a round body is turned back to its last heading, with no noise
        for k, stated in enumerate(self._stated):
            own = np.sort(sizes[:, k][sizes[:, k] > EXACT])
            own = np.minimum(own, WILD * own[len(own) // 2 : len(own) // 2 + 1])
            self.measured[k] = math.sqrt(math.pi / 2) * own.sum() / max(len(own), 1)
            doubt = DOUBT * (1 - len(sizes) / REMEMBERED)
            noise = (len(own) * self.measured[k] + doubt * CAUTION * stated) / max(len(own) + doubt, 1)
            if abs(noise - self.noise[k]) > STEP * self.noise[k]:
                self.noise[k] = max(noise, self._least[k])
        self._is_noisy = len(sizes) > 2 and (sizes[:, 0].max(axis=1) > 100 * EXACT).all()


def _angle(first: np.ndarray, second: np.ndarray) -> float:
    """Between the orientations of two poses; 0 if either has none."""
    return 2 * math.acos(min(1.0, abs(first[3:] @ second[3:])))
