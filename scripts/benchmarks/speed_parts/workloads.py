"""Planning problems taken from closed-loop runs, so that the objects are really pushed and slid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control import Controller
from svdro_warp.control.costs import CostModel
from svdro_warp.control.drives import Drives
from svdro_warp.control.objective import every_pairing
from svdro_warp.experiment.trial import run_trial
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.variant import Variant
from svdro_warp.scene import Scene, load_scene

from .measure import Effort

PAPER_BUDGET = {
    "method": "svdro",
    "samples": 50,
    "particles": 5,
    "horizon": 0.375,
    "dt": None,
    "rounds": 1,
    "knots": 6,
    "noise": [0.01, 1.0],
    "servo": None,
}


def scene_with(name: str, **controller: Any) -> Scene:
    return load_scene(name, {f"controller.{key}": value for key, value in controller.items()})


@dataclass(frozen=True)
class Run:
    """A closed-loop run, window by window. A controller given these measurements repeats its plans."""

    scene: Scene
    measurements: np.ndarray  # (windows, bodies, 13)
    states: np.ndarray  # (windows, bodies, 13), true


def closed_loop(scene: Scene, seconds: float) -> Run:
    task = scene.task.model_copy(update={"time_limit": seconds})
    trajectory = run_trial(replace(scene, task=task), seed=0).trajectory
    states = trajectory.states[:: scene.controller.window]
    return Run(scene, trajectory.measurements, states[: len(trajectory.measurements)])


def goal_offsets(scene: Scene, origins: Callable[[int], np.ndarray]) -> np.ndarray:
    """The origin of the first goal's body, less that of the body which the goal is relative to."""
    goal, index = scene.task.goals[0], scene.body_names.index
    return origins(index(goal.body)) - (origins(index(goal.relative_to)) if goal.relative_to else 0.0)


@dataclass(frozen=True)
class Problem:
    """What one round of the planner rolls out."""

    scene: Scene
    start: np.ndarray  # (bodies, 13)
    candidates: np.ndarray  # (samples, knots, controls), normalised
    particles: np.ndarray  # (particles + 1, uncertain), the mean first

    @property
    def steps(self) -> int:
        return round(self.scene.controller.horizon / self.scene.dt)

    @property
    def size(self) -> int:
        return len(self.candidates) * len(self.particles)

    def batch(self, variant: Variant | None = None, keep_every: int = 0, **options: Any) -> RolloutBatch:
        """The rollouts as `RobustObjective` builds them, with the cost fused."""
        simulator = Simulator(self.scene, variant=variant)
        inputs = (self.start[None], self.candidates, self.particles)
        return RolloutBatch(
            simulator,
            *(wp.array(array, dtype=float, device="cpu") for array in inputs),
            list(self.scene.uncertain),
            every_pairing(len(self.candidates), len(self.particles)),
            keep_every,
            span=self.steps,
            cost=CostModel(simulator).fused,
            model=simulator.tables.model_with(Drives(self.scene).rows),
            **options,
        )


@dataclass(frozen=True)
class OpenLoop:
    """Rollouts as any engine can take them, and where ours ends them."""

    scene: Scene
    starts: np.ndarray  # (B, bodies, 13)
    forces: np.ndarray  # (B, T, controls): what our actuators applied
    parameters: np.ndarray  # (B, uncertain)
    ends: np.ndarray  # (B, bodies, 13)

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "OpenLoop":
        parts = []
        for problem in problems:
            batch = problem.batch(keep_every=problem.steps, keep_forces=problem.steps)
            batch.forward()
            states, parameters = (
                batch.states.numpy(),
                np.tile(problem.particles, (len(problem.candidates), 1)),
            )
            parts.append((states[:, 0], batch.forces.numpy(), parameters, states[:, 1]))
        return cls(
            problems[0].scene, *(np.concatenate(part, dtype=float) for part in zip(*parts, strict=True))
        )

    @property
    def total_steps(self) -> int:
        return self.forces.shape[0] * self.forces.shape[1]

    @property
    def moves(self) -> np.ndarray:
        """(B, 3): how far our engine moves the goal's body."""
        return goal_offsets(self.scene, lambda body: self.ends[:, body, :3] - self.starts[:, body, :3])

    def sample(self, size: int, steps: int | None = None) -> "OpenLoop":
        """Random rollouts. With `steps`, `ends` is still that of the whole horizon."""
        rows = np.sort(
            np.random.default_rng(0).choice(len(self.starts), size, replace=size > len(self.starts))
        )
        return OpenLoop(
            self.scene, self.starts[rows], self.forces[rows, :steps], self.parameters[rows], self.ends[rows]
        )


def problems_of(run: Run, count: int) -> list[Problem]:
    """The planner's last round, in windows spread evenly over the distance that the object travels."""
    offsets = goal_offsets(run.scene, lambda body: run.states[:, body, :3])
    travel = np.cumsum(np.linalg.norm(np.diff(offsets, axis=0), axis=1))
    windows = np.searchsorted(travel, travel[-1] * (np.arange(count) + 0.5) / count)
    controller, problems = Controller(run.scene), []
    for window, measurement in enumerate(run.measurements[: windows[-1] + 1]):
        controller.plan(measurement)
        arrays = (controller.objective.candidates, controller.belief.parameters)
        problem = Problem(run.scene, controller.state, *(array.numpy().copy() for array in arrays))
        problems += [problem] * int((windows == window).sum())
    return problems


@cache
def planning_problems(name: str, effort: Effort) -> list[Problem]:
    """From a shipped scene's own controller, rolled out at the scene's time step."""
    problems = problems_of(shipped_run(name, effort), effort.moments)
    return [
        replace(problem, candidates=problem.candidates[: 4 if effort.quick else None]) for problem in problems
    ]


@cache
def shipped_run(name: str, effort: Effort) -> Run:
    return closed_loop(load_scene(name), effort.trial)


@cache
def paper_run(name: str, effort: Effort) -> Run:
    """A shipped scene under `svdro` at the paper's budget."""
    return closed_loop(scene_with(name, **PAPER_BUDGET), effort.trial)


def forward_all(batches: Sequence[RolloutBatch]) -> Callable[[], None]:
    def run() -> None:
        for batch in batches:
            batch.forward()

    return run
