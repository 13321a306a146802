"""A stroke that is being made. Each cycle chooses the rest of it anew, from what has been seen."""

import math
from dataclasses import replace

import numpy as np

from svdro_warp.control.pushing.footprints import to_body
from svdro_warp.control.pushing.search import Choice, Search
from svdro_warp.control.pushing.strokes import StrokeModel
from svdro_warp.control.pushing.travel import stopping_speed

VARIANTS = 5  # strokes rolled out at a time
_STUCK_CYCLES = 3


def variants_of(stroke: np.ndarray, model: StrokeModel, rng: np.random.Generator) -> np.ndarray:
    """The stroke itself, then pairs that differ from it either way in heading and curvature."""
    changes = rng.normal(size=(VARIANTS // 2, 2)) * [[0.08, 0.15], [0.25, 0.4]]
    strokes = np.tile(stroke, (VARIANTS, 1))
    strokes[1:, 2:] += np.concatenate([changes, -changes]) * [1, 1 / model.item.reach]
    limit = 2 / (model.item.reach + model.finger.radius)
    strokes[:, 3] = strokes[:, 3].clip(-limit, limit)
    return strokes


def reluctance(search: Search) -> np.ndarray:
    """The seconds that each variant must save to replace the stroke in hand."""
    return 0.01 * search.route.course.stroke_time * (np.arange(VARIANTS) > 0)


class Steering:
    """`lag` is the time from something happening to the finger's answer.

    Attributes:
        choice: what is left of the stroke.
        stalled: the set point went on into the object, which did not give way.
    """

    def __init__(
        self, search: Search, choice: Choice, pose: np.ndarray, dt: float, window: int, lag: float
    ) -> None:
        self._period = window * dt
        self._search, self._model, self._dt, self._lag = search, search.model, dt, lag
        self.choice, self.planned, self.first_pose = choice, choice.stroke, pose
        self.ended = self.stalled = False
        self._heading, self._curvature = choice.stroke[2] + pose[2], choice.stroke[3]
        self._length = self._model.lengths[choice.frame]
        self._promised = 0.6 * min(self._length, 0.7 * self._model.item.reach)  # not given up on a whim
        self._widest_gap = self._model.gap(choice.entry) + 2 * self._model.finger.standoff
        self._last: complex | None = None
        self._stuck_cycles = 0

    def commands(
        self, set_point: np.ndarray, pose: np.ndarray, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(steps, 3): the finger's velocities from its set point (13,) on."""
        model, finger, here = self._model, self._model.finger, complex(*set_point[:2])
        local = to_body(pose, here)
        gap = float(model.gap(local))
        if gap < 0.3 * finger.standoff and self._last is not None:
            gone = abs(here - self._last)
            self._heading += self._curvature * gone
            self._length, self._promised = self._length - gone, self._promised - gone
        self._last = here
        self._stuck_cycles = self._stuck_cycles + 1 if gap < -finger.standoff - finger.radius / 2 else 0
        self.stalled |= self._stuck_cycles >= _STUCK_CYCLES
        speed = (complex(*set_point[7:9]) * np.exp(-1j * self._heading)).real
        if self.stalled:
            self.ended = gap > 0 or self._length > model.lengths[-1]
            self._length += 4 * abs(speed) * self._period
            return self._along(set_point, self._heading + np.pi, 0.0, finger.standoff - gap, steps, 0.0)

        route = self._search.route
        tipping = pose[3] > 0.5 * (route.course.most_tilt + route.lean) + 0.02
        left = 0.0 if tipping or gap > self._widest_gap else self._choose_again(local, pose, rng)
        self.ended = left < 0.05 * finger.standoff and speed < 1.2 * model.acceleration * self._period
        return self._along(set_point, self._heading, self._curvature, left, steps, gap)

    def _choose_again(self, local: complex, pose: np.ndarray, rng: np.random.Generator) -> float:
        """Returns how far the set point still has to go."""
        model = self._model
        stroke = np.array([local.real, local.imag, self._heading - pose[2], self._curvature])
        variants = model.roll(model.touching(variants_of(stroke, model, rng)))
        frame, shortest = np.searchsorted(model.lengths, [self._length, self._promised])
        held = replace(self.choice, frame=int(frame), shortest=int(shortest))
        best = self._search.near(pose, held, variants, reluctance(self._search))
        if best is None or best.frame == 0:
            self._length = 0.0
            return 0.0
        self.choice, self._length = best, model.lengths[best.frame]
        self._heading, self._curvature = best.stroke[2] + pose[2], best.stroke[3]
        lead = ((complex(*best.stroke[:2]) - local) * np.exp(-1j * best.stroke[2])).real
        # A tool that gives way under load trails its set point, which must then lead by that much.
        return self._length if -lead > 0.5 * model.finger.standoff else max(lead + self._length, 0.0)

    def _along(
        self, set_point: np.ndarray, heading: float, curvature: float, length: float, steps: int, gap: float
    ) -> np.ndarray:
        """Follow an arc. Meet the object gently, and end slowly enough for the camera to follow."""
        model, finger, dt = self._model, self._model.finger, self._dt
        velocity, z = complex(*set_point[7:9]), float(set_point[2])
        speed, rising = max((velocity * np.exp(-1j * heading)).real, 0.0), float(set_point[9])
        commands = np.empty((steps, 3))
        for step in range(steps):
            wanted = min(model.speed, stopping_speed(length, model.acceleration, dt))
            wanted = min(wanted, 0.15 * model.speed + length / (self._lag + 0.05))
            if gap > 0:
                wanted = min(wanted, 0.4 * model.speed + stopping_speed(gap, model.acceleration, dt))
            speed += min(max(wanted - speed, -model.acceleration * dt), model.acceleration * dt)
            length, gap, heading = length - speed * dt, gap - speed * dt, heading + curvature * speed * dt
            drop = model.item.push_height - z
            sinking = math.copysign(stopping_speed(abs(drop), 0.6 * finger.acceleration, dt), drop)
            rising += min(max(sinking - rising, -finger.acceleration * dt), finger.acceleration * dt)
            z += rising * dt
            commands[step] = speed * math.cos(heading), speed * math.sin(heading), rising
        return commands
