"""Measurements that wait for their turn, and how long to wait for those still on their way."""

from typing import NamedTuple

import numpy as np

from svdro_warp.scene.model import STATE_SIZE, Scene

TOGETHER = 0.02  # s; frames that are closer in time are fused at one moment
LONGEST_WAIT = 2.0  # s
LONGEST_DISORDER = 0.2  # s
PATIENCE = 0.95  # of an observed delay is remembered, per frame


class Moment(NamedTuple):
    """Frames to fuse at one step. `leads` is how many steps after it each body's frame was taken."""

    step: int
    measurement: np.ndarray  # (bodies, 13)
    leads: np.ndarray  # (bodies,)


class Frames:
    """Each body's frames by time, which is counted in steps of the scene."""

    def __init__(self, scene: Scene) -> None:
        self._dt, self._bodies = scene.dt, range(len(scene.bodies))
        self._together = min(TOGETHER / scene.dt, scene.controller.window - 0.5)
        self._waiting: dict[tuple[float, int], np.ndarray] = {}
        self._declared = [scene.sensor.noise_of(name).latency / scene.dt for name in scene.body_names]
        self._latency, self._disorder = list(self._declared), [0.0 for _ in self._bodies]
        self._latest: dict[int, float] = {}
        self._period = scene.controller.window

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, body: int, time: float, measurement: np.ndarray) -> None:
        """A repeated stamp replaces what it measures anew."""
        if (known := self._waiting.get((time, body))) is not None:
            measurement = np.where(np.isnan(measurement), known, measurement)
        self._waiting[time, body] = measurement

    def note_arrivals(self, arrivals: list[tuple[float, int]]) -> set[tuple[float, int]]:
        """Learn each body's delay from stamps that came together. Returns those that are not its newest."""
        before = dict(self._latest)
        newest = max([time for time, _ in arrivals] + list(before.values()))
        overtaken = set()
        for time, body in sorted(arrivals):
            behind = before.get(body, -np.inf) - time
            if behind >= 0:
                overtaken.add((time, body))
            if newest - time < LONGEST_WAIT / self._dt:
                self._latency[body] = max(PATIENCE * self._latency[body], newest - time, self._declared[body])
                disorder = behind if behind < LONGEST_DISORDER / self._dt else 0.0
                self._disorder[body] = max(PATIENCE * self._disorder[body], disorder)
            self._latest[body] = max(self._latest.get(body, time), time)
        return overtaken

    def complete_until(self, bodies: list[int]) -> float:
        """The time up to which no more frames of these bodies are expected."""
        newest = max(self._latest.values())
        ends = [
            max(self._latest[b], newest - self._latency[b] - self._period) - int(self._disorder[b])
            for b in bodies
            if b in self._latest
        ]
        return min(ends, default=newest)

    def moments(self, first: int, until: float, *, take: bool) -> list[Moment]:
        """The frames up to `until`, in order, at no step before `first`. With `take`, they are removed."""
        groups: list[dict[int, float]] = []
        opened, keys = -np.inf, sorted(key for key in self._waiting if key[0] <= until)
        for time, body in keys:
            if time - opened > self._together:
                groups.append({})
                opened = time
            groups[-1][body] = time
        moments = []
        for group in groups:
            first = max(first, round(0.5 * (min(group.values()) + max(group.values()))))
            measurement, leads = np.full((len(self._bodies), STATE_SIZE), np.nan), np.zeros(len(self._bodies))
            for body, time in group.items():
                measurement[body], leads[body] = self._waiting[time, body], time - first
            moments.append(Moment(first, measurement, leads))
        for key in keys if take else ():
            del self._waiting[key]
        return moments
