"""The record of a live trial, whose goals move and whose events are fired by hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.experiment.episodes import Window
from svdro_warp.experiment.results.record import Record, Summary
from svdro_warp.experiment.results.recorder import Plan
from svdro_warp.experiment.trial import Trial
from svdro_warp.scene.format.sections import Goal, Task

LONGEST = 1800.0  # s. A page may be left open for days, and would fill the disk.
_SHORTEST_STAGE = 0.5  # s: a goal that is replaced sooner was only on its way


class _PlayedTask(Task):
    """Its stages are the goals that were pursued, one after another."""

    played: tuple[tuple[Goal, ...], ...]

    @property
    def stages(self) -> tuple[tuple[Goal, ...], ...]:
        return self.played


class Recording:
    """Holds the first `LONGEST` seconds, on the disk."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._recorder = trial, trial.recorder()
        self._stages: list[tuple[Goal, ...]] = []
        self._stage_starts: list[float] = []
        self._fired: list[int] = []
        self._summary: Summary | None = None  # once it is full

    def __len__(self) -> int:
        return len(self._recorder)

    @property
    def is_full(self) -> bool:
        return self._summary is not None

    def note_event(self, index: int) -> None:
        if not self.is_full:
            self._fired.append(index)

    def add(self, start: float, goals: tuple[Goal, ...], plan: Plan, window: Window) -> None:
        """The window that began at `start`, with these goals."""
        if self.is_full:
            return
        if not self._stages or goals != self._stages[-1]:
            if not self._stages or start - self._stage_starts[-1] >= _SHORTEST_STAGE:
                self._stage_starts.append(start)
            self._stages[len(self._stage_starts) - 1 :] = [goals]
        verdict = replace(window.verdict, goal_index=np.array([len(self._stages) - 1]))
        events, self._fired = [*window.events, *((0, index) for index in self._fired)], []
        self._recorder.add(plan, replace(window, verdict=verdict, events=events), self._trial.joint_positions)
        if self._trial.progress().time >= LONGEST:
            self._summary = self._trial.summary()

    def record(self) -> Record:
        scene = self._trial.scene
        assert scene.task is not None
        goals = tuple(goal for stage in self._stages for goal in stage)
        keys: dict[str, Any] = dict(scene.task) | {"goals": goals, "played": tuple(self._stages)}
        task = _PlayedTask.model_construct(**keys)
        summary = self._summary or self._trial.summary()
        return Record(replace(scene, task=task), summary, self._recorder.trajectory())

    def close(self) -> None:
        self._recorder.close()
