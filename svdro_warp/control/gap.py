"""The gradient of the optimality gap, found on a spare core while the optimizer improves the plan."""

from functools import cached_property

import warp as wp

from svdro_warp.control.objective import RobustObjective
from svdro_warp.physics import RolloutBatch
from svdro_warp.physics.launches import Step, copy
from svdro_warp.physics.threads import run_together, thread_count


class GapAhead:
    """The gradient is one block of rollouts, so by itself it would leave every other core idle.

    With `ahead`, for a belief that moves its particles only after it has asked, it is taken for the plan
    under way, and used once the window has been executed, as in Algorithm 1. The number of threads changes
    only when it is computed.
    """

    def __init__(
        self, objective: RobustObjective, plan: wp.array, parameters: wp.array, *, ahead: bool
    ) -> None:
        self._objective, self._plan, self._parameters, self._ahead = objective, plan, parameters, ahead
        self._ones = wp.ones(len(parameters), device=plan.device)
        self._overlaps = plan.device.is_cpu and thread_count() > 1
        self.reset()

    def reset(self) -> None:
        self._asked = self._ready = False

    def slopes(self) -> tuple[wp.array, wp.array]:
        """The plan's cost under each of the belief's parameter sets, and its gradient by them."""
        if not self._ready:
            self._begin()
            self._differentiate()
        self._asked = self._ahead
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

    @cached_property
    def _batch(self) -> RolloutBatch:
        plans = wp.zeros((1, *self._plan.shape), dtype=float, device=self._plan.device)
        return self._objective.rollouts(plans, self._parameters)

    def _begin(self) -> None:
        copy(self._batch.controls, self._plan)
        self._objective.steps_taken += self._batch.size * self._batch.steps

    def _differentiate(self) -> None:
        self._batch.backward(cost_gradient=self._ones)
        self._ready = self._ahead
