"""The control loop of every method: the paper's Algorithm 1."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.belief.beliefs import Dual, Evidence
from svdro_warp.control.checks import check_controllable, horizon_steps
from svdro_warp.control.costs import CostModel
from svdro_warp.control.drives import Drives
from svdro_warp.control.manoeuvres import Manoeuvres
from svdro_warp.control.methods import Parts, parts_of, uses_gap
from svdro_warp.control.objective import RobustObjective, every_pairing
from svdro_warp.control.spline import Spline
from svdro_warp.control.stall import StallWatch
from svdro_warp.control.state_filter import StateFilter
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.batch import compiling
from svdro_warp.scene import Scene
from svdro_warp.scene.controller_settings import ControllerSettings
from svdro_warp.scene.goals import goal_errors
from svdro_warp.scene.model import STATE_SIZE
from svdro_warp.scene.rotations import rotation_matrix
from svdro_warp.scene.sections import Goal, Truth

_PATH_POINTS = 15


def _budget(scene: Scene, *, rows: int) -> ControllerSettings:
    """Every method gets the same rollouts, so a belief with fewer parameter sets tries more candidates."""
    settings = scene.controller
    samples = max(settings.samples * (settings.particles + 1) // rows, settings.samples)
    return settings.model_copy(
        update={"samples": samples, "knots": min(settings.knots, horizon_steps(scene))}
    )


class Controller:
    """Plans for a scene's task from measurements alone. It never sees the truth or the plant."""

    def __init__(self, scene: Scene, seed: int = 0, device: Any = "cpu") -> None:
        if not isinstance(scene, Scene):
            raise TypeError(f"scene: expected a Scene from load_scene; got {type(scene).__name__}.")
        check_controllable(scene)
        self.scene = scene = replace(scene, truth=Truth(), events=())
        parts = parts_of(scene)
        self._simulator, coarse_dt = Simulator(scene, device), scene.controller.dt
        planner = Simulator(replace(scene, dt=coarse_dt), device) if coarse_dt else self._simulator
        cost = CostModel(planner)
        with compiling(planner, cost.fused, gradient=uses_gap(scene)):
            self._assemble(parts, planner, cost, seed)
            self.reset()

    def _assemble(self, parts: Parts, planner: Simulator, cost: CostModel, seed: int) -> None:
        scene, device = self.scene, planner.device
        make_belief, make_risk, make_optimizer = parts
        self.belief = make_belief(scene, scene.controller.particles, seed, device)
        settings = _budget(scene, rows=len(self.belief.parameters))
        scene = replace(scene, controller=settings)
        self._filter = StateFilter(self._simulator)
        self._drives = Drives(scene)
        self._steps = round(settings.horizon / scene.dt)

        self.objective = RobustObjective(
            planner,
            cost,
            self._filter.state,
            self.belief.parameters,
            make_risk(settings),
            shape=(settings.samples, settings.knots),
            steps=round(settings.horizon / planner.scene.dt),
            model=planner.tables.model_with(self._drives.rows),
        )
        servo = settings.servo
        self._manoeuvres = Manoeuvres(scene, self._filter.state, seed) if servo and servo.manoeuvres else None
        spline = Spline(settings.knots, self._steps, device)
        self.optimizer = make_optimizer(
            self.objective, spline, seed=seed, noise=settings.noise, propose=self._manoeuvres
        )
        self._execution = self._rollouts(1, 0, steps=settings.window, keep_forces=settings.window)
        # All that a cycle reads back: the forces of the window, and then whether it has stalled.
        self._result = wp.zeros(self._execution.forces.size + 1, dtype=float, device=device)
        self._stall = None
        if isinstance(self.belief, Dual) and settings.stein.probe:
            self._stall = StallWatch(self.objective.values, self.belief.information, self._result[-1:])
        self._limits = scene.control_limits

    def reset(self) -> None:
        """Forget everything, and return to the first goal and to the same random numbers."""
        assert self.scene.task is not None
        for part in (self.belief, self._filter, self.optimizer, self._manoeuvres):
            if part is not None:
                part.reset()
        self.set_goal(self.scene.task.goals[0])
        # Controls from the last measurement on. Through the first delay, there are none.
        self._queued = np.zeros((round(self.scene.sensor.delay / self.scene.dt), len(self._limits)))
        self._started = False

    def set_goal(self, goal: Goal) -> None:
        """Aim at another goal from the next plan on. What has been learned is kept."""
        self.objective.cost.set_goal(goal)
        if self._manoeuvres is not None:
            self._manoeuvres.set_goal(goal)
        if self._stall is not None:
            self._stall.reset()
        self._goal = goal

    def plan(self, state: np.ndarray) -> np.ndarray:
        """The next controls, (window, controls): apply them all, measure, and call again.

        `state` is (bodies, 13), with NaN for whatever was not measured. With a `sensor.delay`, the
        controls are meant to start that long after it was measured.
        """
        measurement = self._checked(state)
        window = self.scene.controller.window
        applied = None
        if self._started:
            applied, self._queued = self._queued[:window], self._queued[window:]
        self.objective.steps_taken = 0

        self._filter.update(measurement, applied, self.belief.parameters)
        if len(self._queued):
            self._filter.predict(self._queued, self.belief.parameters)
        if self._started:
            self.optimizer.shift(window)
        else:
            self.optimizer.reset(self._drives.resting_plan(self.state))
        self.belief.update(
            Evidence(applied, measurement, lambda: self.objective.cost_slopes(self.optimizer.plan))
        )
        for _ in range(self.scene.controller.rounds):
            self.optimizer.improve()

        controls, stalled = self._read_result()
        if stalled:
            self._probe()
        self._queued, self._started = np.concatenate([self._queued, controls]), True
        return controls

    @property
    def state(self) -> np.ndarray:
        """(bodies, 13): the estimate that the last plan started from."""
        return self._filter.state.numpy()[0].astype(float)

    @property
    def particles(self) -> np.ndarray:
        """(particles, uncertain): the belief, in the order of `scene.uncertain`."""
        return self._without_mean(self.belief.parameters.numpy())

    @property
    def predicted_paths(self) -> np.ndarray:
        """(particles, points, bodies, 3): each body's origin in the last plan, under each particle."""
        self._prediction.forward()
        return self._without_mean(self._prediction.states.numpy()[..., :3])

    @property
    def rollout_steps_per_plan(self) -> int:
        """Forward physics steps of the last plan's rollouts over the horizon."""
        return self.objective.steps_taken

    def _read_result(self) -> tuple[np.ndarray, bool]:
        """The plan's controls, finite and within the limits, and whether the controller has stalled."""
        self._execution.forward()
        wp.copy(self._result, self._execution.forces)
        if self._stall is not None:
            assert isinstance(self.belief, Dual)
            if not self.belief.probing:
                self._stall.update()
        result = self._result.numpy().astype(float)
        forces = np.where(np.isfinite(result), result, 0.0)[:-1].reshape(-1, len(self._limits))
        return np.clip(forces, -self._limits, self._limits), bool(result[-1])

    def _probe(self) -> None:
        """Try a hypothesis, unless the stall is at the goal. This is rare, and reads back."""
        assert isinstance(self.belief, Dual) and self._stall is not None
        state = self.state
        _, _, arrived = goal_errors(self._goal, self.scene.body_names, state, rotation_matrix(state[:, 3:7]))
        if not arrived:
            self.belief.probe()
        self._stall.reset()

    def _checked(self, state: np.ndarray) -> np.ndarray:
        measurement = np.array(state.numpy() if isinstance(state, wp.array) else state, dtype=float)
        shape = (len(self.scene.bodies), STATE_SIZE)
        if measurement.shape != shape:
            raise ValueError(
                f"state: expected shape {shape}, for {self.scene.body_names}; got {measurement.shape}."
            )
        if np.isinf(measurement).any():
            raise ValueError(
                "state: expected finite numbers, or NaN for what was not measured; got infinity."
            )
        return measurement

    @cached_property
    def _prediction(self) -> RolloutBatch:
        return self._rollouts(len(self.belief.parameters), max(self._steps // _PATH_POINTS, 1))

    def _rollouts(self, particles: int, keep_every: int, **options: Any) -> RolloutBatch:
        """The optimizer's plan under the first rows of the belief."""
        plan, simulator = self.optimizer.plan, self._simulator
        return RolloutBatch(
            simulator,
            self._filter.state,
            plan.reshape((1, *plan.shape)),
            self.belief.parameters,
            list(self.scene.uncertain),
            every_pairing(1, particles),
            keep_every,
            span=self._steps,
            model=simulator.tables.model_with(self._drives.rows),
            **options,
        )

    @staticmethod
    def _without_mean(rows: np.ndarray) -> np.ndarray:
        return (rows[1:] if len(rows) > 1 else rows).astype(float)
