"""One closed-loop trial: measure, plan, act, until the task ends."""

import time
from array import array
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from svdro_warp.experiment.episodes import Episodes, Window
from svdro_warp.experiment.methods import ORACLE, make_controller, with_method
from svdro_warp.experiment.plant import Plant, SeparatePlants, make_plant
from svdro_warp.experiment.record import Record, Summary
from svdro_warp.experiment.recorder import Plan, Recorder
from svdro_warp.experiment.referee import INTERRUPTED, RUNNING
from svdro_warp.scene import Scene


@dataclass(frozen=True)
class Progress:
    """Where a trial stands after a window."""

    time: float  # s
    time_limit: float  # s
    position_error: float  # m
    goals_reached: int


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `run_trial`. `record` holds the trial so far."""

    def __init__(self, record: Record) -> None:
        super().__init__()
        self.record = record


def run_trial(
    scene: Scene,
    *,
    method: str | None = None,
    seed: int = 0,
    plant: str | Plant = "warp",
    device: str = "cpu",
    on_window: Callable[[Progress], None] | None = None,
) -> Record:
    """Runs the scene's task once, against the truth that `seed` draws, and keeps everything over time."""
    trial = _Trial(scene, method, seed, plant, device)
    with closing(Recorder(trial.episodes, trial.initial_events)) as recorder:
        try:
            while trial.running:
                measurement, controls = trial.plan()
                plan = trial.snapshot(measurement)
                recorder.add(plan, trial.act(controls))
                if on_window is not None:
                    on_window(trial.progress())
        except KeyboardInterrupt:
            if not len(recorder):
                raise
            raise Interrupted(Record(trial.scene, trial.summary(), recorder.trajectory())) from None
        return Record(trial.scene, trial.summary(), recorder.trajectory())


def summarise_trial(
    scene: Scene,
    *,
    method: str | None = None,
    seed: int = 0,
    plant: str | Plant = "warp",
    device: str = "cpu",
) -> Summary:
    """The summary of `run_trial`, without the time and memory that its trajectory takes."""
    trial = _Trial(scene, method, seed, plant, device)
    while trial.running:
        trial.act(trial.plan()[1])
    return trial.summary()


class _Trial:
    """A controller facing one world."""

    def __init__(self, scene: Scene, method: str | None, seed: int, plant: str | Plant, device: str) -> None:
        self.scene = with_method(scene, method)
        self._seed, self._device = seed, device
        self._plant = make_plant(plant, device)
        self._is_oracle = self.scene.controller.method == ORACLE
        self.episodes = Episodes(self.scene, SeparatePlants([self._plant]))
        self._referee = self.episodes.referee
        self.initial_events = self.episodes.start(0, seed)
        self._plan_seconds = array("d")  # all that grows with the trial, by 8 bytes a window
        self._errors = (np.nan, np.nan)
        self._make_controller()

    @property
    def running(self) -> bool:
        return self._referee.outcome[0] == RUNNING

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """A new measurement, and the controls that it leads to."""
        measurement = self.episodes.measure()[0]
        started = time.perf_counter()
        controls = self._controller.plan(measurement.copy())
        self._plan_seconds.append(time.perf_counter() - started)
        return measurement, controls

    def act(self, controls: np.ndarray) -> Window:
        true_scene = self.episodes.true_scenes[0]
        window = self.episodes.advance(controls[None])
        verdict, last = window.verdict, window.verdict.steps[0] - 1
        self._errors = (float(verdict.position_error[0, last]), float(verdict.angle_error[0, last]))
        told_again = self._is_oracle and self.episodes.true_scenes[0] is not true_scene
        if told_again:
            self._make_controller()
        if self.running and (told_again or verdict.arrived[0]):
            self._controller.set_goal(self._referee.task.goals[self._referee.goal_index[0]])
        return window

    def snapshot(self, measurement: np.ndarray) -> Plan:
        truth = self.episodes.true_parameters[0].copy()
        paths = np.array(self._controller.predicted_paths)
        particles = (
            np.tile(truth, (len(paths), 1)) if self._is_oracle else np.array(self._controller.particles)
        )
        return Plan(measurement, particles, truth, paths)

    def progress(self) -> Progress:
        referee = self._referee
        now = self._seconds(referee.step[0])
        return Progress(now, referee.task.time_limit, self._errors[0], int(referee.reached[0]))

    def summary(self) -> Summary:
        referee = self._referee
        success = bool(referee.succeeded[0])
        median, p99 = 1e3 * np.percentile(self._plan_seconds, [50, 99])
        return Summary(
            scene=self.scene.name,
            method=self.scene.controller.method,
            plant=self._plant.name,
            seed=int(self._seed),
            success=success,
            outcome=referee.outcome[0] or INTERRUPTED,
            time_to_goal=self._seconds(referee.arrival_step[0]) if success else None,
            duration=self._seconds(referee.step[0]),
            goals_reached=int(referee.reached[0]),
            goals_attempted=referee.attempted(0),
            position_error=self._errors[0],
            angle_error=self._errors[1],
            plan_ms_median=float(median),
            plan_ms_p99=float(p99),
            rollout_steps_per_plan=int(self._controller.rollout_steps_per_plan),
        )

    def _make_controller(self) -> None:
        true_scene = self.episodes.true_scenes[0]
        self._controller = make_controller(
            self.scene, seed=self._seed, device=self._device, true_scene=true_scene
        )

    def _seconds(self, steps: int) -> float:
        return round(int(steps) * self.scene.dt, 9)
