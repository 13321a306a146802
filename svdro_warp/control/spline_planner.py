"""The paper's planner: a spline of controls over a horizon, improved by an optimizer under the particles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.belief.beliefs import Belief
from svdro_warp.control.actuation import Actuation
from svdro_warp.control.automatic import as_planned
from svdro_warp.control.checks import horizon_steps
from svdro_warp.control.costs import CostModel
from svdro_warp.control.failure_check import FailureCheck
from svdro_warp.control.gap import GapAhead
from svdro_warp.control.guard import Guard
from svdro_warp.control.manoeuvres import Manoeuvres
from svdro_warp.control.moves import Moves
from svdro_warp.control.objective import RobustObjective, every_pairing
from svdro_warp.control.optimizers import Optimizer
from svdro_warp.control.risks import Risk
from svdro_warp.control.spline import Spline
from svdro_warp.control.stall import ProbeOnStall
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import copy, download
from svdro_warp.scene import Scene
from svdro_warp.scene.format.controller import ControllerSettings
from svdro_warp.scene.format.sections import Goal

_PATH_POINTS = 15


def _budget(scene: Scene, *, rows: int) -> ControllerSettings:
    """Every method gets the same rollouts, so a belief with fewer parameter sets tries more candidates."""
    settings = scene.controller
    samples = max(settings.samples * (settings.particles + 1) // rows, settings.samples)
    return settings.model_copy(
        update={"samples": samples, "knots": min(settings.knots, horizon_steps(scene))}
    )


def planning_cost(simulator: Simulator) -> CostModel:
    """The cost of the candidates, on a simulator with their step, sweeps and gravity."""
    coarse = as_planned(simulator.scene)
    return CostModel(
        simulator if coarse == simulator.scene else Simulator(coarse, simulator.device), with_failures=True
    )


class SplinePlanner:
    """A `Planner`. `simulator` has the scene's own step, and `cost` is its `planning_cost`.

    With `gap_ahead`, the belief is one that moves its particles only after it has asked for the gap.
    """

    impossible: str | None = None

    def __init__(
        self,
        simulator: Simulator,
        cost: CostModel,
        start: wp.array,
        belief: Belief,
        risk: Risk,
        make_optimizer: Callable[..., Optimizer],
        seed: int,
        *,
        gap_ahead: bool = False,
    ) -> None:
        parameters = belief.parameters
        settings = _budget(simulator.scene, rows=len(parameters))
        self._scene = scene = replace(simulator.scene, controller=settings)
        self._simulator, self._start, self._parameters = simulator, start, parameters
        self._actuation = Actuation(scene)
        self._steps = round(settings.horizon / scene.dt)
        self._limits = scene.control_limits
        span = round(settings.horizon / cost.simulator.scene.dt)
        model = cost.simulator.tables.model_with(self._actuation.rows)
        self.objective = RobustObjective(
            cost.simulator,
            cost,
            start,
            parameters,
            risk,
            shape=(settings.samples, settings.knots),
            steps=span,
            model=model,
        )
        self._moves = Moves(scene, start, seed) if scene.driven else None
        goes_round = settings.servo and settings.servo.manoeuvres and not scene.driven
        self._manoeuvres = Manoeuvres(scene, start, seed) if goes_round else None
        self._proposer = self._moves or self._manoeuvres
        self._spline = Spline(settings.knots, self._steps, simulator.device)
        self.optimizer = make_optimizer(
            self.objective, self._spline, seed=seed, noise=settings.noise, propose=self._proposer
        )
        self._execution = self._rollouts(1, 0, steps=settings.window, keep_forces=settings.window)
        self._controls = self.optimizer.plan if scene.driven else self._execution.forces
        # All that an unguarded cycle reads back: its controls, and then whether it has stalled.
        self._result = wp.zeros(self._controls.size + 1, dtype=float, device=simulator.device)
        self._result_controls = self._result[:-1]
        self._gap = GapAhead(self.objective, self.optimizer.plan, parameters) if gap_ahead else None
        probe = getattr(belief, "probe", None) if settings.stein.probe else None
        self._stall = probe and ProbeOnStall(scene, probe, self.objective.values, start, self._result[-1:])
        self.guard = None
        if (counterexamples := getattr(belief, "counterexamples", None)) is not None:
            hypotheses = counterexamples.parameters, counterexamples.groups
            check = FailureCheck(
                cost.simulator, start, *hypotheses, knots=settings.knots, span=span, model=model
            )
            self.guard = Guard(check, counterexamples, self.optimizer, settings.accepted_risk)
            # Each counterexample breaks other candidates, so no two particles can stand for the rest.
            self.objective.racing = False
        self._started = False

    @property
    def steps_taken(self) -> int:
        return self.objective.steps_taken + (self.guard.steps_taken if self.guard else 0)

    def reset(self) -> None:
        for part in (self.objective, self.optimizer, self._proposer, self._gap):
            if part is not None:
                part.reset()
        self._started = False

    def set_goals(self, goals: Sequence[Goal]) -> None:
        self.objective.cost.set_goal(*goals)
        for part in (self._moves, self._stall):
            if part is not None:
                part.set_goals(goals)
        if self._manoeuvres is not None:
            self._manoeuvres.set_goal(goals[0])

    def advance(self, steps: int) -> None:
        self.objective.steps_taken = 0
        if self._started:
            self.optimizer.shift(min(steps, self._steps))
        else:
            self.optimizer.reset(self._actuation.resting_plan(self._start.numpy()[0]))
        self._started = True

    def plan(self, set_points: np.ndarray) -> np.ndarray:
        if self._moves is not None:
            self._moves.continue_from(set_points)
        if self.guard is not None:
            self.guard.begin()
        if self._gap is None:
            self._improve()
        else:
            self._gap.alongside(self._improve)
        if self.guard is not None:
            self.guard.secure()
        return self._read_result()

    def cost_slopes(self) -> tuple[wp.array, wp.array]:
        return self._gap.slopes() if self._gap else self.objective.cost_slopes(self.optimizer.plan)

    def predicted_paths(self) -> np.ndarray:
        self._prediction.forward()
        return self._prediction.states.numpy()[..., :3]

    def _improve(self) -> None:
        for _ in range(self._scene.controller.rounds):
            self.optimizer.improve()

    def _read_result(self) -> np.ndarray:
        """All of a driven scene's velocities, or a window of the forces under the particles' mean."""
        if not self._scene.driven:
            self._execution.forward()
        copy(self._result_controls, self._controls)
        if self._stall is not None:
            self._stall.watch()
        result = download(self._result).astype(float)
        if result[-1] and self._stall is not None:
            self._stall.probe()
        controls = np.where(np.isfinite(result), result, 0.0)[:-1].reshape(-1, len(self._limits))
        if self._scene.driven:
            # The first control is the velocity that the motion already has.
            return self._spline.evaluate(controls)[1:] * self._limits
        return np.clip(controls, -self._limits, self._limits)

    @cached_property
    def _prediction(self) -> RolloutBatch:
        return self._rollouts(len(self._parameters), max(self._steps // _PATH_POINTS, 1))

    def _rollouts(self, particles: int, keep_every: int, **options: Any) -> RolloutBatch:
        """The optimizer's plan under the first rows of the belief."""
        plan, simulator = self.optimizer.plan, self._simulator
        return RolloutBatch(
            simulator,
            self._start,
            plan.reshape((1, *plan.shape)),
            self._parameters,
            list(self._scene.uncertain),
            every_pairing(1, particles),
            keep_every,
            span=self._steps,
            model=simulator.tables.model_with(self._actuation.rows),
            **options,
        )
