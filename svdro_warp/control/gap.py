"""Finds the optimality gap's gradient on a spare core, while the optimizer improves the plan."""

import warp as wp

from svdro_warp.control.objective import RobustObjective
from svdro_warp.physics.launches import Step, copy
from svdro_warp.physics.threads import run_together, thread_count


class GapAhead:
    """The gradient is one block of rollouts, so by itself it would leave every other core idle.

    It is taken for the plan under way, and the particles use it once the window has been executed, which is
    when Algorithm 1 moves them. The number of threads changes only when it is computed.
    """

    def __init__(self, objective: RobustObjective, plan: wp.array, parameters: wp.array) -> None:
        self._objective, self._plan = objective, plan
        self._copy = wp.zeros((1, *plan.shape), dtype=float, device=plan.device)
        self._batch = objective.rollouts(self._copy, parameters)
        self._ones = wp.ones(len(parameters), device=plan.device)
        self._overlaps = plan.device.is_cpu and thread_count() > 1
        self.reset()

    def reset(self) -> None:
        self._asked = self._ready = False

    def slopes(self) -> tuple[wp.array, wp.array]:
        """As `RobustObjective.cost_slopes`, from the last window if they were asked for then."""
        if not self._ready:
            self._begin()
            self._differentiate()
        self._asked = True
        return self._batch.costs, self._batch.parameter_gradient

    def alongside(self, work: Step) -> None:
        """Do `work`, which may change the plan but neither the state nor the particles."""
        asked = self._asked
        self.reset()
        if asked:
            self._begin()
        run_together([work, self._differentiate] if asked and self._overlaps else [work])
        if asked and not self._ready:
            self._differentiate()

    def _begin(self) -> None:
        copy(self._copy, self._plan)
        self._objective.steps_taken += self._batch.size * self._batch.steps

    def _differentiate(self) -> None:
        self._batch.backward(cost_gradient=self._ones)
        self._ready = True
