"""The robust objective: candidates x particles rolled out, and a risk taken over the particles."""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control import race
from svdro_warp.control.costs import CostModel
from svdro_warp.control.risks import Risk
from svdro_warp.physics import RolloutBatch
from svdro_warp.physics.launches import copy, download, record, upload
from svdro_warp.physics.threads import load_module


@wp.kernel(module="unique", enable_backward=False)
def _add(terminal: wp.array[float], values: wp.array[float]) -> None:
    values[wp.tid()] = values[wp.tid()] + terminal[wp.tid()]


def every_pairing(plans: int, particles: int) -> np.ndarray:
    """The rows of a batch from one state. A plan's rollouts are adjacent, so they share their contacts."""
    return np.array([(0, plan, particle) for plan in range(plans) for particle in range(particles)])


class RobustObjective:
    """The `Objective` of the optimizers. It reads `start` and `parameters` anew each time.

    `start` is one state, or one for each parameter set. `shape` is the number of candidates, and of knots.

    Attributes:
        terminal: (samples,), a cost of each candidate that is added to what its rollouts give.
        racing: whether `find_best` may leave out the rollouts of candidates that are unlikely to win.
    """

    def __init__(
        self,
        cost: CostModel,
        start: wp.array,
        parameters: wp.array,
        risk: Risk,
        *,
        shape: tuple[int, int],
        steps: int,
        model: Any,
    ) -> None:
        self.cost, simulator, scene = cost, cost.simulator, cost.simulator.scene
        self._simulator, self._risk = simulator, risk
        self._start, self._parameters, self._names = start, parameters, list(scene.uncertain)
        self._options = {"span": steps, "cost": self.cost.fused, "model": model}
        (samples, knots), particles = shape, len(parameters)
        self.candidates = self._zeros(samples, knots, len(scene.control_names))
        self.values, self._weights = self._zeros(samples), self._zeros(samples, particles)
        self.terminal = self._zeros(samples)
        self._add_terminal = record(_add, samples, self.terminal, self.values, device=simulator.device)
        self._sampled = self.rollouts(self.candidates, parameters)
        self._sampled_costs = self._sampled.costs.reshape((samples, particles))
        # Used or not, so that another budget compiles nothing.
        load_module(wp.get_module(race.__name__), simulator.device)
        self._race = None
        if scene.uncertain and race.finalists_of(samples, particles):
            self._race = race.Race(
                self.rollouts, self.candidates, parameters, risk, self.terminal, self.values
            )
        self.racing = scene.controller.race

        self._plan = self._zeros(1, *self.candidates.shape[1:])
        self._planned = self.rollouts(self._plan, parameters)
        self._ones = wp.ones(particles, device=simulator.device)
        weights = self._zeros(1, particles)
        self._planned_risk = self._planned.costs.reshape(weights.shape), self._zeros(1), weights
        self._gradient = self._zeros(*self.candidates.shape[1:])
        self.steps_taken = 0  # forward physics steps, summed over rollouts

    def reset(self) -> None:
        if self._race is not None:
            self._race.reset()

    def evaluate(self) -> None:
        self._sampled.forward()
        self._risk(self._sampled_costs, self.values, self._weights)
        self._add_terminal()
        self.steps_taken += self._sampled.size * self._sampled.steps

    def find_best(self) -> None:
        """As `evaluate`, for an optimizer that keeps only the best: those out of the race get +inf."""
        if self._race is None or not self.racing:
            self.evaluate()
        else:
            self._race.run()
            self._add_terminal()
            self.steps_taken += self._race.steps

    def offers(self, gain: float) -> bool:
        """Whether, in the last `evaluate`, any rollout saved that share of the plan's least cost."""
        costs = download(self._sampled_costs)
        return bool((costs < (1 - gain) * costs[0].min()).any())

    def gradient(self, plan: wp.array) -> wp.array:
        """d risk / d plan. This reads back."""
        self.cost_slopes(plan)
        self._risk(*self._planned_risk)
        weights, slopes = download(self._planned_risk[2])[0], download(self._planned.control_gradient)
        upload(self._gradient, np.einsum("p,pku->ku", weights, slopes))
        return self._gradient

    def cost_slopes(self, plan: wp.array) -> tuple[wp.array, wp.array]:
        """A plan's cost under each particle, and d cost / d parameters: the score of the optimality gap."""
        copy(self._plan, plan)
        self._planned.backward(cost_gradient=self._ones)
        self.steps_taken += self._planned.size * self._planned.steps
        return self._planned.costs, self._planned.parameter_gradient

    def rollouts(self, plans: wp.array, parameters: wp.array) -> RolloutBatch:
        """Every plan under every parameter set, with the cost."""
        start, names = self._start, self._names
        rows = every_pairing(len(plans), len(parameters))
        if parameters is self._parameters and len(start) > 1:
            rows[:, 0] = rows[:, 2]
        return RolloutBatch(self._simulator, start, plans, parameters, names, rows, 0, **self._options)

    def _zeros(self, *shape: int) -> wp.array:
        return wp.zeros(shape, dtype=float, device=self._simulator.device)
