"""What the robot was told to do, as a function of time."""

import numpy as np


class Commands:
    """Controls over time, which is counted in steps of the scene and need not be whole.

    Each control is a knot at the end of its step, and between knots it is linear. That is how a driven
    body's velocity ramps, and it is also a force's mean over a step that straddles two commands.
    """

    def __init__(self, count: int) -> None:
        self._times, self._values = np.zeros(1), np.zeros((1, count))
        self._travel: np.ndarray | None = None
        self._first_travel = np.zeros(count)

    def replace(self, start: float, controls: np.ndarray) -> None:
        """From `start` on, apply (T, controls) and then zeros."""
        kept = np.searchsorted(self._times, start)
        if kept == 0:
            self._first_travel = self.travel(np.array([start]))[0]
        joint, rest = self._interpolate(np.array([start]), self._values), np.zeros((1, controls.shape[1]))
        self._times = np.concatenate([self._times[:kept], start + np.arange(len(controls) + 2)])
        self._values = np.concatenate([self._values[:kept], joint, controls, rest])
        self._travel = None

    def forget(self, before: float) -> None:
        first = int(np.searchsorted(self._times, before)) - 1
        if first > len(self._times) // 2:
            self._first_travel = self.travel(self._times[first : first + 1])[0]
            self._times, self._values, self._travel = self._times[first:], self._values[first:], None

    def idle_until(self, time: float) -> bool:
        return not self._values[self._times <= time].any()

    def at(self, times: np.ndarray) -> np.ndarray:
        """(times, controls): those of the steps that end at `times`."""
        return self._interpolate(times, self._values)

    def travel(self, times: np.ndarray) -> np.ndarray:
        """(times, controls): their integral over steps, from an arbitrary start."""
        if self._travel is None:
            areas = 0.5 * (self._values[1:] + self._values[:-1]) * np.diff(self._times)[:, None]
            self._travel = np.cumsum(np.vstack([self._first_travel, areas]), axis=0)
        return self._interpolate(times, self._travel)

    def _interpolate(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not len(times):
            return values[:0]
        rows = np.interp(times, self._times, np.arange(len(values), dtype=float))
        firsts = rows.astype(int)
        before, after = values[firsts], values.take(firsts + 1, axis=0, mode="clip")
        return before + (rows - firsts)[:, None] * (after - before)
