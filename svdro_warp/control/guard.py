"""Lets a plan run only if its estimated chance of failure is one that the user accepts."""

from collections.abc import Callable, Iterable

import numpy as np
import warp as wp

from svdro_warp.belief.counterexamples import Counterexamples
from svdro_warp.control.failure_check import FailureCheck, Verdict
from svdro_warp.estimation import Estimator
from svdro_warp.physics.launches import download, upload

CLEARLY_SAFER = 0.8  # of a stop's chance, which another plan above the limit must be under to run instead


class Guard:
    """Runs the first plan that is within `accepted_risk`: the best, the plan under way, or a stop.

    If a hypothesis that it was not planned under breaks the best, it is first improved once more. If none is
    within the limit, the tool stops, unless going on is clearly safer.

    Attributes, of the last plan:
        chance: of the plan that it let through.
        refused, stopped: whether the best plan was not within the limit, and whether a stop runs.
        steps_taken: by the checks.
    """

    def __init__(
        self, check: FailureCheck, hypotheses: Counterexamples, plan: wp.array, accepted_risk: float
    ) -> None:
        self.check, self.hypotheses, self._plan, self.accepted_risk = check, hypotheses, plan, accepted_risk
        self.reset()

    def reset(self) -> None:
        self.hypotheses.reset()
        self.check.reset()
        self.chance, self.steps_taken, self.refused, self.stopped = 0.0, 0, False, False

    def begin(self, estimator: Estimator) -> None:
        """Call it before the optimizer's rounds."""
        self._under_way = download(self._plan).copy()
        self._verdicts: dict[bytes, Verdict] = {}  # this window's, by plan
        self.hypotheses.begin(estimator.noise[:, 1].max())
        self.check.start_from(estimator)
        self.chance, self.steps_taken, self.refused, self.stopped = 1.0, 0, False, False

    def hold(self, parameters: np.ndarray, starts: np.ndarray) -> None:
        """Put the counterexamples, and their states, in place of some of the rows that are planned under."""
        hypotheses = download(self.hypotheses.parameters)
        for row, hypothesis, columns, bodies in self.hypotheses.held():
            parameters[row, columns] = hypotheses[hypothesis, columns]
            starts[row, bodies] = self.check.starts[hypothesis, bodies]

    def secure(self, improve: Callable[[], None], stops: Callable[[], Iterable[np.ndarray]]) -> None:
        """Call it after the rounds."""
        for retries_left in (1, 0):  # each costs a round and a check, and a plan must fit its window
            chosen = download(self._plan).copy()
            moved = self.hypotheses.adopt(self._verdict(chosen).severities, self.accepted_risk)
            self.refused = not self._passes(chosen)
            if not (moved and retries_left):
                break
            improve()
        if self.refused:
            chosen = min(self._under_way, chosen, key=self._chance)
        if not self._passes(chosen):
            braking = [stop.astype(np.float32) for stop in stops()]
            stop = next(filter(self._passes, braking), None)
            stop = min(braking, key=self._chance) if stop is None else stop
            self.stopped = self._passes(stop) or self._chance(chosen) >= CLEARLY_SAFER * self._chance(stop)
            chosen = stop if self.stopped else chosen
        self.chance = self._chance(chosen)
        self.check.follow(self._verdict(chosen))
        upload(self._plan, chosen)

    def _passes(self, plan: np.ndarray) -> bool:
        return self._chance(plan) <= self.accepted_risk

    def _chance(self, plan: np.ndarray) -> float:
        return self.hypotheses.chance(self._verdict(plan).severities)

    def _verdict(self, plan: np.ndarray) -> Verdict:
        if (key := plan.tobytes()) not in self._verdicts:
            self._verdicts[key] = self.check(plan)
            self.steps_taken += self.check.steps
        return self._verdicts[key]
