"""Lets a plan run only if its estimated chance of failure is one that the user accepts."""

import numpy as np
import warp as wp

from svdro_warp.belief.counterexamples import Counterexamples
from svdro_warp.control.failure_check import FailureCheck
from svdro_warp.control.optimizers import Optimizer
from svdro_warp.physics.launches import copy, download

RETRIES = 1  # each costs a round and a check, and a plan must fit its window


class Guard:
    """Checks a plan, moves particles to the hypotheses that break it, and has it improved under them.

    If that does not bring the chance down to `accepted_risk`, the plan under way goes on, unless it is worse.

    Attributes:
        chance: of the plan that it last let through.
        steps_taken: by the checks for that plan.
    """

    def __init__(
        self,
        check: FailureCheck,
        counterexamples: Counterexamples,
        optimizer: Optimizer,
        accepted_risk: float,
    ) -> None:
        self._check, self._counterexamples, self._optimizer = check, counterexamples, optimizer
        self.accepted_risk = accepted_risk
        self._under_way = wp.zeros_like(optimizer.plan)
        self._checked: dict[bytes, np.ndarray] = {}  # this window's severities, by plan
        self.chance, self.steps_taken = 0.0, 0

    def begin(self) -> None:
        """Call it before the optimizer's rounds."""
        copy(self._under_way, self._optimizer.plan)
        self._checked.clear()
        self._counterexamples.count_window()
        self._counterexamples.hold()
        self._counterexamples.publish()
        self.steps_taken = 0

    def secure(self) -> None:
        """Call it after them."""
        plan = self._optimizer.plan
        for retries_left in range(RETRIES, -1, -1):
            self.chance, moved = self._chance_of(plan, adopt=True)
            if self.chance <= self.accepted_risk:
                return
            if not (moved and retries_left):
                break
            self._optimizer.improve()
        chance, _ = self._chance_of(self._under_way, adopt=False)
        if chance < self.chance:
            copy(plan, self._under_way)
            self.chance = chance

    def _chance_of(self, plan: wp.array, *, adopt: bool) -> tuple[float, bool]:
        key = download(plan).tobytes()
        if key not in self._checked:
            self._checked[key] = self._check(plan)
            self.steps_taken += self._check.steps
        severities = self._checked[key]
        moved = adopt and self._counterexamples.adopt(severities, self.accepted_risk)
        return self._counterexamples.chance(severities), moved
