"""Gathers a trial's windows into a `Trajectory`."""

from typing import NamedTuple

import numpy as np

from svdro_warp.experiment.episodes import Episodes, Window
from svdro_warp.experiment.record import Trajectory


class Plan(NamedTuple):
    """What the controller saw and believed at the start of a window, beside the truth."""

    measurement: np.ndarray
    particles: np.ndarray
    true_parameters: np.ndarray
    predicted_paths: np.ndarray


class Recorder:
    """Follows the first world of `episodes` from its start."""

    def __init__(self, episodes: Episodes, initial_events: list[int]) -> None:
        self._dt = episodes.scene.dt
        self._start = episodes.states[:1].copy()
        self._start_errors = episodes.referee.errors(self._start[None])
        self._initial_events = initial_events
        # One append for each window, so that Ctrl-C never leaves a part of one.
        self.windows: list[tuple[Plan, Window]] = []

    def add(self, plan: Plan, window: Window) -> None:
        self.windows.append((plan, window))

    def trajectory(self) -> Trajectory:
        plans, windows = zip(*self.windows, strict=True)
        verdicts = [window.verdict for window in windows]
        lengths = [verdict.steps[0] for verdict in verdicts]
        edges = np.cumsum([0, *lengths])

        def joined(first: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([first, *(part[0] for part in parts)])[: edges[-1] + 1]

        events = [(0, index) for index in self._initial_events]
        events += [(end, i) for end, window in zip(edges[1:], windows, strict=True) for _, i in window.events]
        event_steps, event_index = np.array(events, dtype=int).reshape(-1, 2).T
        return Trajectory(
            times=np.arange(edges[-1] + 1) * self._dt,
            states=joined(self._start, [window.states for window in windows]),
            controls=np.concatenate([window.controls[0] for window in windows])[: edges[-1]],
            goal_index=np.repeat([0, *(verdict.goal_index[0] for verdict in verdicts)], [1, *lengths]),
            position_error=joined(self._start_errors[0][0], [verdict.position_error for verdict in verdicts]),
            angle_error=joined(self._start_errors[1][0], [verdict.angle_error for verdict in verdicts]),
            plan_times=edges[:-1] * self._dt,
            measurements=np.array([plan.measurement for plan in plans]),
            particles=np.array([plan.particles for plan in plans]),
            true_parameters=np.array([plan.true_parameters for plan in plans]),
            predicted_paths=np.array([plan.predicted_paths for plan in plans]),
            event_times=event_steps * self._dt,
            event_index=event_index,
        )
