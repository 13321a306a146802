"""Shares half of each round's candidates among the proposers, and prices the time that they leave."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.control.objective import RobustObjective
from svdro_warp.control.proposers import ProposerFactory, Situation
from svdro_warp.physics.launches import Step, record, upload


@wp.kernel(module="unique", enable_backward=False)
def _from_motion_to_rest(first_knot: wp.array[float], candidates: wp.array3d[float]) -> None:
    i, u = wp.tid()
    candidates[i, 0, u] = first_knot[u]
    candidates[i, candidates.shape[1] - 1, u] = 0.0


class Proposals:
    """The `propose` of an optimizer. A drive's candidates continue its motion and end at rest.

    Attributes:
        guiding: whether a proposer estimated the time left, in the last round.
    """

    def __init__(
        self,
        situation: Situation,
        factories: Sequence[ProposerFactory],
        objective: RobustObjective,
        seed: int,
    ) -> None:
        self._situation, self._objective, scene = situation, objective, situation.scene
        self.proposers = [made for make in factories if (made := make(situation, seed)) is not None]
        if scene.controller.samples < 2 * len(self.proposers):
            cure = f"Raise it to {2 * len(self.proposers)} or more."
            raise scene.error("controller.samples", f"leaves no candidate for some proposers. {cure}")
        self._first_knot = wp.zeros(len(scene.control_names), dtype=float, device=situation.start.device)
        self._recorded = lru_cache(maxsize=4)(self._record)
        self.guiding = False

    @property
    def impossible(self) -> str | None:
        return next(filter(None, (getattr(each, "impossible", None) for each in self.proposers)), None)

    @property
    def steps_taken(self) -> int:
        return sum(getattr(each, "steps_taken", 0) for each in self.proposers)

    def reset(self) -> None:
        for proposer in self.proposers:
            proposer.reset()

    def stop(self, seconds: float) -> np.ndarray:
        """A plan that comes to rest in so long."""
        for stop in filter(None, (getattr(each, "stop", None) for each in self.proposers)):
            return stop(seconds)
        now = self._situation
        shares = (1 - now.knot_times / seconds).clip(0)
        return now.plans_for(np.outer(shares, now.actuation.velocities(now.state)))

    def begin(self) -> None:
        now = self._situation
        if now.set_points is not None:
            upload(self._first_knot, now.actuation.velocities(now.set_points) / now.scene.control_limits)

    def __call__(self, plan: wp.array, candidates: wp.array) -> None:
        confine, shares = self._recorded(candidates)
        confine()
        times = np.full(len(candidates), np.nan)
        for proposer, (places, share) in zip(self.proposers, shares, strict=True):
            if (left := proposer.propose(plan, share)) is not None:
                times[places] = left
        confine()
        was_guiding, self.guiding = self.guiding, bool(np.isfinite(times).any())
        if self.guiding:
            # A candidate that comes with no estimate is taken to waste its horizon.
            wasted = times[np.isfinite(times)].max() + self._situation.knot_times[-1]
            price = self._objective.cost.price_of_time
            upload(self._objective.terminal, price * np.where(np.isnan(times), wasted, times))
        elif was_guiding:
            self._objective.terminal.zero_()

    def _record(self, candidates: wp.array) -> tuple[Step, list[tuple[slice, wp.array]]]:
        count, _, controls = candidates.shape
        edges = np.linspace(count - count // 2, count, len(self.proposers) + 1).astype(int).tolist()
        shares = [(places, candidates[places]) for places in map(slice, edges[:-1], edges[1:])]
        if not self._situation.scene.driven:
            return lambda: None, shares
        inputs = self._first_knot, candidates
        return record(_from_motion_to_rest, (count, controls), *inputs, device=candidates.device), shares
