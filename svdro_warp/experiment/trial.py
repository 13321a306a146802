"""One closed-loop trial: measure, plan, act, until the task ends."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from svdro_warp.experiment.episodes import Episodes, Frame, Window, newest
from svdro_warp.experiment.methods import ORACLE, make_controller, with_method
from svdro_warp.experiment.plants.protocol import Plant, SeparatePlants, make_plant
from svdro_warp.experiment.referee import RUNNING
from svdro_warp.experiment.results.record import Record, Summary
from svdro_warp.experiment.results.recorder import Plan, Recorder
from svdro_warp.experiment.summarising import PlanLog, seconds_in, summarise
from svdro_warp.physics.launches import upload
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import changeable
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.joint_goals import as_pose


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
    trial = Trial(scene, method=method, seed=seed, plant=plant, device=device)
    with closing(trial.recorder()) as recorder:
        try:
            while trial.running:
                recorder.add(*trial.step(), trial.joint_positions)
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
    trial = Trial(scene, method=method, seed=seed, plant=plant, device=device)
    while trial.running:
        trial.act(trial.plan())
    return trial.summary()


class Trial:
    """A controller facing one world. Call `step`, or `plan` and `act`, while it is `running`."""

    def __init__(
        self,
        scene: Scene,
        *,
        method: str | None = None,
        seed: int = 0,
        plant: str | Plant = "warp",
        device: str = "cpu",
    ) -> None:
        self.scene = with_method(scene, method)
        self._seed, self._device = seed, device
        self._plant = make_plant(plant, device)
        self._is_oracle = self.scene.controller.method == ORACLE
        self.episodes = Episodes(self.scene, SeparatePlants([self._plant]))
        self._referee = self.episodes.referee
        self._initial_events = self.episodes.start(0, seed)
        # `plan(state)` takes just one frame of each body to a window.
        self._is_stamped = bool(scene.driven) or not self.episodes.schedule.is_immediate
        self._frames: list[Frame] = []
        self._plans = PlanLog()
        self._told = self.episodes.true_scenes[0]
        self.controller = make_controller(self.scene, seed=seed, device=device, true_scene=self._told)

    @property
    def running(self) -> bool:
        return self._referee.outcome[0] == RUNNING

    @property
    def joint_positions(self) -> np.ndarray | None:
        """(T, joints) of the simulated arms in the last window."""
        return getattr(self._plant, "joint_positions", None)

    @property
    def plan_seconds(self) -> float:
        """How long the last plan took."""
        return self._plans.seconds[-1]

    def recorder(self) -> Recorder:
        """Make it before the first step, and give it each one."""
        start = self.episodes.states[0]
        return Recorder(self.scene, start, self._referee, self._initial_events, self.joint_positions)

    def step(self) -> tuple[Plan, Window]:
        """One window: what the controller saw and believed, and what then happened."""
        controls = self.plan()
        return self._snapshot(), self.act(controls)

    def plan(self) -> np.ndarray:
        """The controls that the newly arrived frames lead to."""
        self._frames = self.episodes.frames(0)
        started = time.perf_counter()
        if self._is_stamped:
            for frame in self._frames:
                for name, reading in zip(self.scene.body_names, frame.measurement, strict=True):
                    if np.isfinite(reading).any():
                        self.controller.observe(name, frame.time, reading)
            controls = self._plan_stamped()
        else:
            controls = self.controller.plan(self._frames[0].measurement.copy())
        seconds = time.perf_counter() - started
        self._plans.add(seconds, self.controller.failure_chance, self.controller.rollout_steps_by_use)
        return controls

    def act(self, controls: np.ndarray) -> Window:
        window = self.episodes.advance(controls[None])
        self._referee.give_up(self.controller.impossible)
        told_again = self._is_oracle and self.episodes.true_scenes[0] is not self._told
        if told_again:
            self._tell_oracle()
        if self.running and (told_again or window.verdict.arrived[0]):
            for goal in self._referee.goals():
                self.controller.set_goal(goal)
        return window

    def set_goal(self, goal: Goal) -> None:
        """Replace the current goal, or under `together` that of its body, for controller and referee."""
        task = self._referee.task
        bodies = [each.body for each in task.goals]
        index = bodies.index(goal.body) if task.together else self._referee.goal_index[0]
        self.controller.set_goal(goal := as_pose(goal, self.scene.bodies))
        self._referee.task = task.model_copy(
            update={"goals": (*task.goals[:index], goal, *task.goals[index + 1 :])}
        )
        self.scene = replace(self.scene, task=self._referee.task)

    def _plan_stamped(self) -> np.ndarray:
        scene = self.controller.scene
        if set(self.controller.unseen) & {body.name for body in scene.driven}:
            return np.zeros((scene.controller.window, len(scene.control_names)))
        return self.controller.plan(
            start=scene.dt * (self._referee.step[0] + round(scene.sensor.delay / scene.dt))
        )

    def _snapshot(self) -> Plan:
        truth = self.episodes.true_parameters[0].copy()
        paths = np.array(self.controller.predicted_paths)
        particles = (
            np.tile(truth, (len(paths), 1)) if self._is_oracle else np.array(self.controller.particles)
        )
        measurement, times = newest(self.scene, self._frames)
        return Plan(measurement, particles, truth, paths, times, np.array(self._plans.failure_chances[-1]))

    def progress(self) -> Progress:
        referee = self._referee
        now = seconds_in(referee.step[0], self.scene)
        return Progress(
            now, referee.task.time_limit, float(referee.last_errors[0, 0]), int(referee.reached[0])
        )

    def summary(self) -> Summary:
        return summarise(self.scene, self._referee, self._plans, plant=self._plant.name, seed=self._seed)

    def _tell_oracle(self) -> None:
        self._told = truth = self.episodes.true_scenes[0]
        if self.scene.driven:  # its motion must go on unbroken, so it is told in place
            upload(self.controller.belief.parameters, np.array([list(changeable(truth).values())]))
        else:
            self.controller = make_controller(
                self.scene, seed=self._seed, device=self._device, true_scene=truth
            )
