"""Carries on a tray that leans into its acceleration, as a waiter's does.

A pivot above the tray follows a polynomial, and the tray hangs from it along the gravity that it feels. The
tray's state gives the pivot's position and its first three derivatives, so a carry can begin in any state.
Its heading is a fourth coordinate of the same polynomial.
"""

import math

import numpy as np
import warp as wp

from svdro_warp.control.automatic import pivot_of
from svdro_warp.control.automatic_costs import tilting_tray
from svdro_warp.control.proposers import Situation
from svdro_warp.physics.launches import upload
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned, yaw_of
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.goals import wanted_place, wanted_rotation
from svdro_warp.scene.model import AXES, Body
from svdro_warp.scene.supports import carried_bodies

GENTLEST, GENTLE_STOP = 0.1, 0.3  # of the angular acceleration allowed
_SHORTEST = 0.15  # s
_WAYS = (1.0, 0.6, 0.3, 0.0)  # shares of the way to the goal, beyond where it would stop
_DURATIONS, _LOOKS = 64, np.linspace(0, 1, 17)
_POWERS = np.arange(8)
_UP = np.array([0.0, 0.0, 1.0])


def _basis(shares: np.ndarray, order: int) -> np.ndarray:
    """(..., 8): a derivative of each power."""
    return [math.perm(k, order) for k in _POWERS] * shares[..., None] ** (_POWERS - order).clip(0)


_FROM_ENDS = np.linalg.inv([_basis(np.array(end), order) for end in (0.0, 1.0) for order in range(4)])


class Tilts:
    """Offers the quickest carry at each of several shares of the drive's limits. The check chooses."""

    def __init__(self, situation: Situation, tray: Body, seed: int) -> None:
        scene = situation.scene
        self._situation, self._tray, self._seed, self._index = situation, tray, seed, scene.bodies.index(tray)
        self._gravity = float(np.linalg.norm(scene.gravity))
        self._height, self._turning = pivot_of(scene, tray)
        durations = np.geomspace(_SHORTEST, situation.knot_times[-1], _DURATIONS)
        self._durations, self._ways = np.tile(durations, len(_WAYS)), np.repeat(_WAYS, _DURATIONS)[:, None]
        self._axes = [AXES.index(axis) for axis in tray.free]
        self._controls = [scene.control_names.index(f"{tray.name}.{axis}") for axis in tray.free]
        self._aboard = {tray.name, *carried_bodies(scene)}
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng([self._seed, *b"tilts"])

    def propose(self, plan: wp.array, candidates: wp.array) -> None:
        polynomials, count = self._polynomials(self._durations, self._ways), len(candidates)
        demands = self._demands(polynomials, self._durations)
        rungs = GENTLEST ** ((np.arange(count) + self._rng.random(count)) / count)
        chosen = (demands <= np.maximum(rungs, demands.min())[:, None]).argmax(axis=1)
        upload(candidates, self._plans(polynomials[chosen], self._durations[chosen]))

    def stop(self, seconds: float) -> np.ndarray:
        """The plan that leaves the tray at rest and level, sooner if it can gently: a long one wanders."""
        durations = np.geomspace(_SHORTEST, max(seconds, _SHORTEST), _DURATIONS // 4)
        polynomials = self._polynomials(durations, 0.0)
        first = np.append(self._demands(polynomials, durations)[:-1] <= GENTLE_STOP, True).argmax()
        return self._plans(polynomials[[first]], durations[[first]])[0]

    def _polynomials(self, durations: np.ndarray, ways: np.ndarray | float) -> np.ndarray:
        """(N, 8, 4): the pivot's paths and headings, in shares of their durations."""
        ends, times = np.tile(self._ends(), (len(durations), 1, 1)), durations[:, None]
        stops = ends[:, 0] + times * (ends[:, 1] / 2 + times * (ends[:, 2] / 10 + times * ends[:, 3] / 120))
        ends[:, 4] = stops + ways * (ends[:, 4] - stops)
        return _FROM_ENDS @ (ends * (times ** (_POWERS % 4))[..., None])

    def _plans(self, polynomials: np.ndarray, durations: np.ndarray) -> np.ndarray:
        now = self._situation
        shares = (now.knot_times / durations[:, None]).clip(max=1)
        motion = _derivatives(polynomials, durations, shares)
        _, velocity, acceleration, jerk, _ = motion[..., :3]
        felt = acceleration + self._gravity * _UP
        spin = np.cross(felt, jerk) / (felt**2).sum(axis=-1, keepdims=True)
        spin += motion[1, ..., 3:] * unit(felt)
        twists = np.concatenate([velocity - self._height * np.cross(spin, unit(felt)), spin], axis=-1)
        velocities = np.zeros((*shares.shape, len(now.scene.control_names)))
        velocities[..., self._controls] = twists[..., self._axes]
        return now.plans_for(velocities)

    def _ends(self) -> np.ndarray:
        """(8, 4): the pivot's position and heading, with three derivatives now, and then at the goal."""
        now, tray = self._situation, self._tray
        state = now.state[self._index]
        turn = rotation_matrix(state[3:7]) @ rotation_matrix(tray.orientation).T
        up, swing = turn[:, 2], np.cross(state[10:], turn[:, 2])
        ends = np.zeros((8, 3))
        ends[:2] = state[:3] + self._height * up, state[7:10] + self._height * swing
        ends[2] = self._gravity * (up / up[2] - _UP)
        ends[3] = self._gravity * (swing - up * swing[2] / up[2]) / up[2]
        # A goal that is only a load's place on the tray says nothing of where to go.
        goal = min(now.goals, key=lambda x: (x.body not in self._aboard, x.relative_to in self._aboard))
        body = now.state[now.scene.body_names.index(goal.body)]
        rotation, wanted = rotation_matrix(body[3:7]), wanted_rotation(goal, now.scene, now.state)
        heading = np.zeros(8)
        if "yaw" in tray.free:
            heading[[1, 4]] = state[10:] @ up, 0.0 if wanted is None else yaw_of(wanted @ rotation.T)
        at_last = rotation_matrix(turned(np.eye(4)[3], (yaw_of(turn) + heading[4]) * _UP))
        offset = at_last @ turn.T @ (body[:3] + rotation @ goal.point - state[:3])
        place = wanted_place(goal, now.scene, now.state)
        ends[4] = np.array(tray.position) + self._height * _UP
        ends[4, : len(goal.position)] = (self._height * _UP - offset + place)[: len(goal.position)]
        ends[4] = np.where([axis in tray.free for axis in AXES[:3]], ends[4], ends[0])
        return np.column_stack([ends, heading])

    def _demands(self, polynomials: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """(durations,): the share of the angular acceleration allowed; above 1 if it breaks a limit."""
        drive = self._tray.drive
        assert drive is not None and drive.angular_speed
        motion = _derivatives(polynomials, durations, _LOOKS)[1:]
        speed, acceleration, jerk, snap = np.linalg.norm(motion[..., :3], axis=-1).max(axis=-1)
        yawing, yaw_acceleration = np.abs(motion[:2, ..., 3]).max(axis=-1)
        others = [
            speed / drive.speed,
            (acceleration + self._height * snap / self._gravity) / drive.acceleration,
            np.arctan(acceleration / self._gravity) / (drive.tilt or np.inf),
            np.hypot(jerk / self._gravity, yawing) / drive.angular_speed,
        ]
        turning = np.hypot(snap / self._gravity, yaw_acceleration) / self._turning
        worst = np.max(others, axis=0)
        # A carry begins with some room, so that it is still within the limits when it is planned again.
        room = 0.9 + 0.1 * np.linalg.norm(self._situation.state[self._index, 7:10]) / drive.speed
        return np.where(worst < room, turning, np.maximum(turning, 1 + worst))


def _derivatives(polynomials: np.ndarray, durations: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(5, N, T, 4): of orders 0 to 4, at these shares of each polynomial's duration."""
    return np.array([_basis(shares, k) @ polynomials / durations[:, None, None] ** k for k in range(5)])


def tilts(situation: Situation, seed: int) -> Tilts | None:
    tray = tilting_tray(situation.scene)
    return Tilts(situation, tray, seed) if tray else None
