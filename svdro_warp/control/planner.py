"""The one planning cycle: candidates from the optimizer and the proposers, their risk, and the check."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.belief import probing
from svdro_warp.belief.beliefs import Belief
from svdro_warp.belief.counterexamples import Counterexamples
from svdro_warp.control.actuation import Actuation
from svdro_warp.control.automatic_costs import is_slide
from svdro_warp.control.checks import horizon_steps
from svdro_warp.control.costs import CostModel
from svdro_warp.control.failure_check import FailureCheck
from svdro_warp.control.gap import GapAhead
from svdro_warp.control.guard import Guard
from svdro_warp.control.methods import Parts
from svdro_warp.control.motion import Motion
from svdro_warp.control.objective import RobustObjective, every_pairing
from svdro_warp.control.proposals import Proposals
from svdro_warp.control.proposers import Situation
from svdro_warp.control.spline import Spline
from svdro_warp.control.stall import PROGRESS, StallWatch
from svdro_warp.estimation import Estimator
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import copy, download, upload
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import goals_hold, has_failed

TOO_RISKY = "too_risky"
SURE_AFTER = 1.0  # s for which a cause must last, before it is given as `impossible`
STOPS = (1.0, 0.5)  # the shares of the horizon over which a stop brakes: gently, or briskly
_PATH_POINTS = 15


class Planner:
    """`simulator` has the scene's own step, and `cost` is on the one that candidates are rolled out with."""

    def __init__(
        self,
        simulator: Simulator,
        cost: CostModel,
        estimator: Estimator,
        belief: Belief,
        parts: Parts,
        seed: int,
    ) -> None:
        scene, device, settings = simulator.scene, simulator.device, simulator.scene.controller
        self._simulator, self._estimator, self._belief = simulator, estimator, belief
        self._probe: probing.Probe | None = getattr(belief, "probe", None) if settings.stein.probe else None
        thetas = belief.parameters
        if parts.checks or self._probe:  # they change what is planned under, and never the belief
            thetas = wp.zeros((settings.particles + 1, len(scene.uncertain)), dtype=float, device=device)
            upload(thetas, belief.parameters.numpy())
        # Every method gets the same rollouts, so a belief with fewer parameter sets tries more candidates.
        samples = max(settings.samples * (settings.particles + 1) // len(thetas), settings.samples)
        knots, self._steps = min(settings.knots, horizon_steps(scene)), round(settings.horizon / scene.dt)
        self._scene = replace(
            scene, controller=settings.model_copy(update={"samples": samples, "knots": knots})
        )
        times = np.linspace(0, (self._steps - 1) * scene.dt, knots)
        risk = parts.risk(settings)
        self._situation = now = Situation(
            self._scene, estimator.state, thetas, cost, risk, Actuation(scene), times
        )

        span = round(settings.horizon / cost.simulator.scene.dt)
        model = cost.simulator.tables.model_with(now.actuation.rows)
        self._starts = (
            wp.array([scene.initial_state()] * len(thetas), dtype=float, device=device)
            if parts.checks
            else now.start
        )
        self.objective = RobustObjective(
            cost, self._starts, thetas, risk, shape=(samples, knots), steps=span, model=model
        )
        self._proposals = Proposals(now, parts.proposers, self.objective, seed)
        self._spline = Spline(knots, self._steps, device)
        propose = self._proposals if self._proposals.proposers or scene.driven else None
        self.optimizer = parts.optimizer(
            self.objective, self._spline, seed=seed, noise=settings.noise, propose=propose
        )
        self.gap = GapAhead(self.objective, self.optimizer.plan, belief.parameters, ahead=parts.uses_gap)
        self.guard = None
        if parts.checks:
            hypotheses = Counterexamples(scene, getattr(belief, "cloud", None), seed, device)
            check = FailureCheck(cost.simulator, hypotheses, knots=knots, span=span, model=model)
            self.guard = Guard(check, hypotheses, self.optimizer.plan, settings.accepted_risk)
            # Each counterexample breaks other candidates, so no two rows can stand for the rest.
            self.objective.racing = False

        self._execution = self._rollouts(thetas, 1, 0, steps=settings.window, keep_forces=settings.window)
        self._controls = self.optimizer.plan if scene.driven else self._execution.forces
        # The controls and the candidates' values are read back together.
        self._result = wp.zeros(self._controls.size + samples, dtype=float, device=device)
        self._result_parts = self._result[: self._controls.size], self._result[self._controls.size :]
        self._slides = is_slide(scene)
        self._stall = StallWatch()

    @property
    def steps_taken(self) -> int:
        """The physics steps of the last plan's rollouts over the horizon, but for the check's."""
        return self.objective.steps_taken + self._proposals.steps_taken

    @property
    def impossible(self) -> str | None:
        """Why the goal cannot be reached, once that has lasted."""
        return self._cause if self._situation.time - self._hopeful_until >= SURE_AFTER - 1e-9 else None

    def reset(self) -> None:
        for part in (self.objective, self.optimizer, self._proposals, self.gap, self.guard):
            if part is not None:
                part.reset()
        self._started, self._situation.time, self._failed_for = False, 0.0, 0
        self._stopping_since: float | None = None
        self._cause: str | None = None
        self._hopeful_until = 0.0

    def set_goals(self, goals: tuple[Goal, ...]) -> None:
        """Pursue these goals, which are to hold at once."""
        self.objective.cost.set_goal(*goals)
        if goals != self._situation.goals:
            self._cause = None
        self._situation.goals = goals
        self._stall.reset()

    def advance(self, steps: int) -> None:
        """So many steps of `scene.dt` have passed since the last plan's start."""
        now, self.objective.steps_taken = self._situation, 0
        now.time += steps * self._scene.dt
        if self._started:
            self.optimizer.shift(min(steps, self._steps))
        else:
            now.set_points = None
            self.optimizer.reset(now.plans_for(np.zeros(self.optimizer.plan.shape)))
        self._started = True

    def resume(self, motion: Motion, start: float) -> None:
        """In place of the last plan, which began at `start`, improve what was then left of `motion`."""
        now, dt = self._situation, self._scene.dt
        knots = [motion.controls(start + time - dt, 1)[0] for time in now.knot_times]
        self.optimizer.reset(now.plans_for(np.array(knots)))

    def plan(self, set_points: np.ndarray | None) -> np.ndarray:
        """(T, controls) from now on: all of a driven scene's velocities, or a window of forces."""
        now, guard, plan = self._situation, self.guard, self.optimizer.plan
        now.set_points = set_points
        self._proposals.begin()
        # A late camera cannot tell the phase of a rocking load, and a stroke out of phase would topple it.
        rocks = self._slides and (self._estimator.rocking or (guard is not None and guard.check.rocking))
        blind = rocks or bool(self._estimator.overdue)
        if guard is not None:
            guard.begin(self._estimator)
        if failure := self._failure():
            upload(plan, list(self._stops())[-1])
        elif blind:
            upload(plan, next(self._stops()))
            if guard is not None:
                guard.secure(lambda: None, self._stops)
        else:
            self._choose_thetas()
            self.gap.alongside(lambda: self._improve(self._scene.controller.rounds))
            if guard is not None:
                guard.secure(self._retry, self._stops)
        if not (failure or blind or (guard and guard.stopped)):
            self._stopping_since = None
        controls, values = self._read_result()
        if not blind:
            self._watch(values.min(), None if failure else guard)
        if self._cause is None:
            self._hopeful_until = now.time
        self._cause = failure or self._proposals.impossible or (TOO_RISKY if self._stall.held_back else None)
        limits = self._scene.control_limits
        controls = np.where(np.isfinite(controls), controls, 0.0).reshape(-1, len(limits))
        if self._scene.driven:  # the first control is the velocity that the motion already has
            return self._spline.evaluate(controls)[1:] * limits
        return np.clip(controls, -limits, limits)

    def predicted_paths(self) -> np.ndarray:
        """(parameter sets, points, bodies, 3): each body's origin in the current plan."""
        self._prediction.forward()
        return self._prediction.states.numpy()[..., :3]

    def _choose_thetas(self) -> None:
        """A copy of the particles, gathered for a probe, and with the check's counterexamples among them."""
        thetas, particles, probe = self._situation.parameters, self._belief.parameters, self._probe
        if self.guard is not None or (probe and probe.active):
            rows = np.broadcast_to(download(particles), thetas.shape).copy()
            rows = probe.gathered(rows) if probe else rows
            if self.guard is not None:
                starts = np.repeat(download(self._situation.start), len(rows), axis=0)
                self.guard.hold(rows, starts)
                upload(self._starts, starts)
            upload(thetas, rows)
        elif thetas is not particles:
            copy(thetas, particles)

    def _improve(self, rounds: int) -> None:
        for _ in range(rounds):
            self.optimizer.improve()

    def _retry(self) -> None:
        self._choose_thetas()
        self._improve(1)

    def _stops(self) -> Iterator[np.ndarray]:
        """A gentle stop, and a brisk one. One that is repeated keeps to the time at which it was to end."""
        now = self._situation
        self._stopping_since = now.time if self._stopping_since is None else self._stopping_since
        for share in STOPS:
            left = max(self._stopping_since + share * now.knot_times[-1] - now.time, 2 * now.knot_times[1])
            yield self._proposals.stop(left)

    def _failure(self) -> str | None:
        """The name of a failure that the estimate has shown in two plans running."""
        assert self._scene.task is not None
        if not (failures := self._scene.task.failures):
            return None
        names, state = self._scene.body_names, self._situation.state
        rotations = rotation_matrix(state[:, 3:7])
        name = next((name for name, x in failures.items() if has_failed(x, names, state, rotations)), None)
        self._failed_for = self._failed_for + 1 if name else 0
        return name if self._failed_for > 1 else None

    def _watch(self, cost: float, guard: Guard | None) -> None:
        """When it is getting nowhere, try a probe, and find out whether the failures are what deters it."""
        stall, probe, unguided = self._stall, self._probe, not self._proposals.guiding
        refusals = guard.refused + 2 * (guard.chance > guard.accepted_risk) if guard else 0
        barren = guard is not None and unguided and not self.objective.offers(PROGRESS)
        if stall.update(cost, refusals, barren) and unguided and probe and probe.would_help:
            if not self._has_arrived():
                probe.start()
            stall.wait(probing.WINDOWS * probe.active)
        if stall.hopeless and not stall.deterred and not self._has_arrived():
            with self.objective.cost.without_walls():
                self.objective.evaluate()
            only_tips = self._slides and guard is not None and bool(guard.hypotheses.held())
            stall.deterred = only_tips or self.objective.offers(PROGRESS)

    def _has_arrived(self) -> bool:
        return goals_hold(self._situation.goals, self._scene, self._situation.state)

    def _read_result(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._scene.driven:
            self._execution.forward()
        for part, source in zip(self._result_parts, (self._controls, self.objective.values), strict=True):
            copy(part, source)
        result = download(self._result).astype(float)
        return result[: self._controls.size], result[self._controls.size :]

    @cached_property
    def _prediction(self) -> RolloutBatch:
        particles = self._belief.parameters
        return self._rollouts(particles, len(particles), max(self._steps // _PATH_POINTS, 1))

    def _rollouts(self, parameters: wp.array, count: int, keep_every: int, **options: Any) -> RolloutBatch:
        """The optimizer's plan under the first parameter sets, at the scene's own step."""
        now, plan, simulator = self._situation, self.optimizer.plan, self._simulator
        inputs = now.start, plan.reshape((1, *plan.shape)), parameters, list(self._scene.uncertain)
        rows, model = every_pairing(1, count), simulator.tables.model_with(now.actuation.rows)
        return RolloutBatch(simulator, *inputs, rows, keep_every, span=self._steps, model=model, **options)
