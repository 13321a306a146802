"""The control loop of every method: the paper's Algorithm 1."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from svdro_warp.belief.beliefs import Evidence
from svdro_warp.control.automatic import as_planned, with_automatic_settings
from svdro_warp.control.automatic_costs import is_carry
from svdro_warp.control.checks import check_controllable, checked_reading, checked_state, checked_time
from svdro_warp.control.costs import CostModel, check_goal
from svdro_warp.control.methods import parts_of
from svdro_warp.control.motion import Motion
from svdro_warp.control.motion_generator import MotionGenerator
from svdro_warp.control.planner import Planner
from svdro_warp.estimation import Estimator
from svdro_warp.physics import Simulator
from svdro_warp.physics.batch import compiling
from svdro_warp.physics.copying import Copyable
from svdro_warp.physics.launches import download
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Cost, Goal, Truth
from svdro_warp.scene.joint_goals import as_pose


class Controller(Copyable):
    """Plans for a scene's task from measurements alone. It never sees the truth or the plant."""

    def __init__(self, scene: Scene, seed: int = 0, device: Any = "cpu") -> None:
        if not isinstance(scene, Scene):
            raise TypeError(f"scene: expected a Scene from load_scene; got {type(scene).__name__}.")
        self.scene = scene = with_automatic_settings(replace(scene, truth=Truth(), events=()))
        check_controllable(scene)
        settings, parts = scene.controller, parts_of(scene)
        simulator = Simulator(scene, device)
        coarse = simulator if as_planned(scene) == scene else Simulator(as_planned(scene), device)
        self._cost = CostModel(coarse, with_failures=True)
        with compiling(coarse, self._cost.fused, gradient=parts.uses_gap):
            self.belief = parts.belief(scene, settings.particles, seed, simulator.device)
            self._estimator = Estimator(simulator)
            self._planner = planner = Planner(
                simulator, self._cost, self._estimator, self.belief, parts, seed
            )
            self.objective, self.optimizer, self._guard = planner.objective, planner.optimizer, planner.guard
            self._generator = MotionGenerator(scene) if scene.driven else None
            self._tools = [scene.body_names.index(body.name) for body in scene.driven]
            self._carries = is_carry(scene)
            self._latencies = [scene.sensor.noise_of(name).latency for name in scene.body_names]
            self.reset()

    def reset(self) -> None:
        """Forget everything, and return to the first goal and to the same random numbers."""
        assert self.scene.task is not None
        for part in (self.belief, self._estimator, self._planner):
            part.reset()
        self._goals = self.scene.task.stages[0]
        self._planner.set_goals(self._goals)
        self._start: float | None = None  # of the last plan
        self._motion: Motion | None = None
        self._motion_before: Motion | None = None
        self._learning_steps = dict.fromkeys(self._steps_spent_learning(), 0)
        self._first_poses: dict[int, tuple[float, np.ndarray]] = {}

    def set_goal(self, goal: Goal) -> None:
        """Aim at another goal from the next plan on. What has been learned is kept.

        Under `task.together`, it replaces the goal of its own body only.
        """
        assert self.scene.task is not None
        check_goal(self.scene, goal)
        goal = as_pose(goal, self.scene.bodies)
        goals = {kept.body: kept for kept in self._goals} if self.scene.task.together else {}
        self._goals = tuple((goals | {goal.body: goal}).values())
        self._planner.set_goals(self._goals)
        self._estimator.expect(goal)

    def set_costs(self, costs: Mapping[str, Cost]) -> None:
        """Give the terms of `costs` other weights from the next plan on."""
        self._cost.set_weights(costs)

    def set_accepted_risk(self, chance: float) -> None:
        """Replace `controller.accepted_risk` from the next plan on."""
        if not 0 <= chance <= 1:
            raise ValueError(f"chance: expected a number from 0 to 1; got {chance}.")
        if self._guard is not None:
            self._guard.accepted_risk = chance
        elif self.failure_chance is None:
            raise ValueError("This controller checks no plans. Give its scene a `controller.accepted_risk`.")

    def observe(self, body: str, time: float, pose: np.ndarray) -> None:
        """Take in where a body was at `time`: a position and a quaternion, and perhaps its two velocities.

        Poses may come in any order and at any rate. NaN stands for what was not measured.
        """
        index, reading = checked_reading(self.scene, body, pose)
        self._observe(index, checked_time("time", time), reading)

    def plan_motion(self, start: float) -> Motion:
        """Set points for the driven bodies, which take over from the previous motion at `start`."""
        if self._generator is None:
            raise self.scene.error(
                "bodies",
                "none has a `drive`, so there is no motion to plan. Add one, or call `plan` for forces.",
            )
        start = self._checked_start(start)
        tools = self._set_points(start)
        commands = np.zeros((0, len(self.scene.control_names)))
        self._learn(start)
        if self.unseen == self._estimator.overdue:  # all have been seen
            set_points = self.state
            set_points[self._tools] = tools
            with self._estimator.caught_up() if self._carries else nullcontext():
                commands = self._planner.plan(set_points)
        self._motion_before = self._motion or self._generator(start, tools, commands[:0])
        self._motion = motion = self._generator(start, tools, commands)
        self._estimator.command(start, motion.controls(start, motion.positions.shape[1]))
        return motion

    def withdraw_motion(self) -> None:
        """The robot has not taken the last motion, which came too late, and goes on with the one before."""
        if self._motion_before is None or self._start is None:
            raise ValueError("There is no motion to withdraw. Call `plan_motion` first.")
        self._motion = motion = self._motion_before
        self._estimator.command(self._start, motion.controls(self._start, motion.positions.shape[1]))
        self._planner.resume(motion, self._start)

    def plan(self, state: np.ndarray | None = None, *, start: float | None = None) -> np.ndarray:
        """The next controls, (window, controls): apply them all, measure, and call again.

        `state` is (bodies, 13), with NaN for whatever was not measured. With a `sensor.delay`, the
        controls are meant to start that long after it arrived. After `observe`, give `start` in its place.
        """
        scene, window = self.scene, self.scene.controller.window
        delay = scene.dt * round(scene.sensor.delay / scene.dt)
        if start is None:
            start = delay if self._start is None else self._start + window * scene.dt
        start = self._checked_start(start)
        for index, reading in enumerate(() if state is None else checked_state(scene, state)):
            self._observe(index, start - delay - self._latencies[index], reading)
        if self._generator is not None:
            return self.plan_motion(start).controls(start, window)
        self._learn(start)
        controls = self._planner.plan(None)[:window]
        self._estimator.command(start, controls)
        return controls

    @property
    def state(self) -> np.ndarray:
        """(bodies, 13): the estimate that the last plan started from."""
        return download(self._estimator.state)[0].astype(float)

    @property
    def costs(self) -> dict[str, Cost]:
        """The task's cost terms in use, written or automatic."""
        return self._cost.task_costs

    @property
    def unseen(self) -> list[str]:
        """The free bodies not seen yet, or not for too long. The tool rests until there are none."""
        return self._estimator.unseen

    @property
    def particles(self) -> np.ndarray:
        """(particles, uncertain): the belief, in the order of `scene.uncertain`."""
        return _without_mean(self.belief.parameters.numpy())

    @property
    def predicted_paths(self) -> np.ndarray:
        """(particles, points, bodies, 3): each body's origin in the last plan, under each particle."""
        return _without_mean(self._planner.predicted_paths())

    @property
    def failure_chance(self) -> float | None:
        """The estimated chance that the last plan meets one of `task.failures`; None if unchecked."""
        assert self.scene.task is not None
        if self._guard is None:
            return None if self.scene.task.failures else 0.0
        return self._guard.chance

    @property
    def impossible(self) -> str | None:
        """Why the goal cannot be reached, once that has lasted: a cause, or the name of a failure."""
        return self._planner.impossible

    @property
    def rollout_steps_per_plan(self) -> int:
        """Forward physics steps of the last plan's rollouts over the horizon."""
        return self._planner.steps_taken + (self._guard.steps_taken if self._guard else 0)

    @property
    def rollout_steps_by_use(self) -> dict[str, int]:
        """All forward physics steps of the last plan: "plans", "checks", "filter" and "hypotheses".

        The first two add up to `rollout_steps_per_plan`. The others go over what has already happened.
        """
        checks = self._guard.steps_taken if self._guard else 0
        return {"plans": self._planner.steps_taken, "checks": checks} | self._learning_steps

    def _steps_spent_learning(self) -> dict[str, int]:
        return {"filter": self._estimator.steps_taken, "hypotheses": getattr(self.belief, "steps_taken", 0)}

    def _observe(self, index: int, time: float, reading: np.ndarray) -> None:
        self._estimator.observe(index, time, reading)
        starts_a_motion = self._motion is None and index in self._tools and np.isfinite(reading[:3]).all()
        if starts_a_motion and time >= self._first_poses.get(index, (-math.inf,))[0]:
            self._first_poses[index] = (time, reading[:7])

    def _learn(self, start: float) -> None:
        """Bring the estimate, the plan and the belief up to `start`."""
        before = self._steps_spent_learning()
        self._estimator.predict(start, self.belief.parameters)
        history = self._estimator.update(self.belief.parameters)
        self._planner.advance(0 if self._start is None else round((start - self._start) / self.scene.dt))
        self._start = start
        for controls, measurement in history:
            self.belief.update(
                Evidence(controls, measurement, self._planner.gap.slopes, self._estimator.noise)
            )
        self._learning_steps = {use: now - before[use] for use, now in self._steps_spent_learning().items()}

    def _set_points(self, start: float) -> np.ndarray:
        """(driven bodies, 13): where the previous motion is at `start`, or at rest where they were seen."""
        if self._motion is not None:
            return np.array(list(self._motion.at(start).values()))
        set_points = self.scene.initial_state()
        set_points[:, 7:] = 0.0
        for index in self._tools:
            if index not in self._first_poses:
                name = self.scene.body_names[index]
                raise ValueError(
                    f"'{name}' has not been seen, and its first motion must start where it is. "
                    f"Call observe('{name}', time, pose) first."
                )
            _, pose = self._first_poses[index]
            set_points[index, :3] = pose[:3]
            if 0.5 < (length := math.hypot(*pose[3:])) < 2:
                set_points[index, 3:7] = pose[3:] / length
        return set_points[self._tools]

    def _checked_start(self, start: float) -> float:
        start = checked_time("start", start)
        if self._start is not None and start < self._start:
            raise ValueError(
                f"start: expected {self._start} or later, where the last plan starts; got {start}."
            )
        return start


def _without_mean(rows: np.ndarray) -> np.ndarray:
    return (rows[1:] if len(rows) > 1 else rows).astype(float)
