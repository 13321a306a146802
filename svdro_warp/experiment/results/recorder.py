"""Gathers a trial's windows into a `Trajectory`, keeping them out of memory until it ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svdro_warp.experiment.episodes import Window
from svdro_warp.experiment.referee import Referee
from svdro_warp.experiment.results.disk_buffer import DiskBuffer
from svdro_warp.experiment.results.record import Trajectory
from svdro_warp.scene import Scene


class Plan(NamedTuple):
    """What the controller saw and believed at the start of a window, beside the truth."""

    measurements: np.ndarray
    particles: np.ndarray
    true_parameters: np.ndarray
    predicted_paths: np.ndarray
    measurement_times: np.ndarray
    failure_chances: np.ndarray


class Recorder:
    """Follows the first world from its (bodies, 13) `start`. Close it when the trial is over."""

    def __init__(
        self,
        scene: Scene,
        start: np.ndarray,
        referee: Referee,
        initial_events: Sequence[int] = (),
        joint_positions: np.ndarray | None = None,
    ) -> None:
        self._scene = scene
        self._start = start[None].copy()
        self._start_joints = np.empty((1, 0)) if joint_positions is None else np.array(joint_positions)
        self._start_errors = referee.errors(self._start[None])
        self._initial_events = self._event_flags(initial_events)
        self._windows = DiskBuffer()

    def __len__(self) -> int:
        return len(self._windows)

    def add(self, plan: Plan, window: Window, joint_positions: np.ndarray | None = None) -> None:
        verdict, steps = window.verdict, window.states.shape[1]
        self._windows.append(
            **plan._asdict(),
            controls=window.controls[0],
            states=window.states[0],
            joint_positions=np.empty((steps, 0)) if joint_positions is None else joint_positions,
            steps=verdict.steps[0],
            goal_index=verdict.goal_index[0],
            position_error=verdict.position_error[0],
            angle_error=verdict.angle_error[0],
            events=self._event_flags([index for _, index in window.events]),
        )

    def trajectory(self) -> Trajectory:
        windows, dt = self._windows.rows(), self._scene.dt
        edges = np.cumsum([0, *windows["steps"]])

        def joined(first: np.ndarray, name: str) -> np.ndarray:
            return np.concatenate([first, *windows[name]])[: edges[-1] + 1]

        event_edges, event_index = np.nonzero(np.vstack([self._initial_events, windows["events"]]))
        return Trajectory(
            times=np.arange(edges[-1] + 1) * dt,
            states=joined(self._start, "states"),
            controls=np.concatenate(windows["controls"])[: edges[-1]],
            goal_index=np.repeat([0, *windows["goal_index"]], [1, *windows["steps"]]),
            position_error=joined(self._start_errors[0][0], "position_error"),
            angle_error=joined(self._start_errors[1][0], "angle_error"),
            joint_positions=joined(self._start_joints, "joint_positions"),
            plan_times=edges[:-1] * dt,
            event_times=edges[event_edges] * dt,
            event_index=event_index,
            **{name: windows[name].copy() for name in Plan._fields},
        )

    def close(self) -> None:
        self._windows.close()

    def _event_flags(self, fired: Sequence[int]) -> np.ndarray:
        return np.array([index in fired for index in range(len(self._scene.events))], dtype=bool)
