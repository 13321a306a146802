"""The robust objective: candidates x particles rolled out, and a risk taken over the particles."""

from functools import cached_property
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.costs import CostModel
from svdro_warp.control.risks import Risk
from svdro_warp.physics import RolloutBatch, Simulator


@wp.kernel(module="unique", enable_backward=False)
def _chain_risk(weights: wp.array2d[float], slopes: wp.array3d[float], gradient: wp.array2d[float]) -> None:
    knot, control = wp.tid()
    total = float(0.0)
    for particle in range(slopes.shape[0]):
        total += weights[0, particle] * slopes[particle, knot, control]
    gradient[knot, control] = total


def every_pairing(plans: int, particles: int) -> np.ndarray:
    """The rows of a batch from one state. A plan's rollouts are adjacent, so they share their contacts."""
    return np.array([(0, plan, particle) for plan in range(plans) for particle in range(particles)])


class RobustObjective:
    """The `Objective` of the optimizers. It reads `start` and `parameters` anew each time.

    `shape` is the number of candidates, and of their knots.
    """

    def __init__(
        self,
        simulator: Simulator,
        cost: CostModel,
        start: wp.array,
        parameters: wp.array,
        risk: Risk,
        *,
        shape: tuple[int, int],
        steps: int,
        model: Any,
    ) -> None:
        scene = simulator.scene
        self.cost = cost
        self._simulator, self._risk = simulator, risk
        self._inputs = (start, parameters, list(scene.uncertain))
        self._options = {"span": steps, "cost": self.cost.fused, "model": model}
        (samples, knots), particles = shape, len(parameters)
        self.candidates = self._zeros(samples, knots, len(scene.control_names))
        self.values, self._weights = self._zeros(samples), self._zeros(samples, particles)
        self._sampled = self._rollouts(self.candidates)
        self._sampled_costs = self._sampled.costs.reshape((samples, particles))

        self._plan = self._zeros(1, *self.candidates.shape[1:])
        self._planned = self._rollouts(self._plan)
        self._ones = wp.ones(particles, device=simulator.device)
        self._planned_risk = (
            self._planned.costs.reshape((1, particles)),
            self._zeros(1),
            self._zeros(1, particles),
        )
        self._gradient = self._zeros(*self.candidates.shape[1:])
        self.steps_taken = 0  # forward physics steps, summed over rollouts

    def evaluate(self) -> None:
        self._sampled.forward()
        self._risk(self._sampled_costs, self.values, self._weights)
        self.steps_taken += self._sampled.size * self._sampled.steps

    def gradient(self, plan: wp.array) -> wp.array:
        """d risk / d plan."""
        self.cost_slopes(plan)
        self._risk(*self._planned_risk)
        self._chain.launch()
        return self._gradient

    def cost_slopes(self, plan: wp.array) -> tuple[wp.array, wp.array]:
        """A plan's cost under each particle, and d cost / d parameters: the score of the optimality gap."""
        wp.copy(self._plan, plan)
        self._planned.backward(cost_gradient=self._ones)
        self.steps_taken += self._planned.size * self._planned.steps
        return self._planned.costs, self._planned.parameter_gradient

    @cached_property
    def _chain(self) -> wp.Launch:
        inputs = [self._planned_risk[2], self._planned.control_gradient, self._gradient]
        return wp.launch(
            _chain_risk, self._gradient.shape, inputs, device=self._simulator.device, record_cmd=True
        )

    def _rollouts(self, plans: wp.array) -> RolloutBatch:
        start, parameters, names = self._inputs
        rows = every_pairing(len(plans), len(parameters))
        return RolloutBatch(self._simulator, start, plans, parameters, names, rows, 0, **self._options)

    def _zeros(self, *shape: int) -> wp.array:
        return wp.zeros(shape, dtype=float, device=self._simulator.device)
