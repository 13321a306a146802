"""Proposers: each knows one kind of move, and offers it as candidates. The rollouts and the check decide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import warp as wp

from svdro_warp.control.actuation import Actuation
from svdro_warp.control.costs import CostModel
from svdro_warp.control.risks import Risk
from svdro_warp.physics.launches import download
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal


@dataclass
class Situation:
    """What a plan is made from. It is one object for a controller's life, and is updated in place.

    Attributes:
        scene: with the controller's settings filled in.
        start: (1, bodies, 13), the estimate of the state at the plan's start.
        parameters: (rows, uncertain), the sets that candidates are rolled out under. Row 0 is typical.
        knot_times: (knots,), in seconds from the plan's start.
        set_points: (bodies, 13). A driven body's row is where its new motion continues from.
        time: of the plan's start, in seconds since the first plan's.
    """

    scene: Scene
    start: wp.array
    parameters: wp.array
    cost: CostModel
    risk: Risk
    actuation: Actuation
    knot_times: np.ndarray
    goals: tuple[Goal, ...] = ()
    set_points: np.ndarray | None = None
    time: float = 0.0

    @property
    def state(self) -> np.ndarray:
        """(bodies, 13): the set points, or with no drive the estimate. This reads back."""
        return download(self.start)[0].astype(float) if self.set_points is None else self.set_points

    def plans_for(self, velocities: np.ndarray) -> np.ndarray:
        """The plans that give the tools (..., knots, controls) velocities, along each control's axis."""
        return self.actuation.following(self.state, velocities, self.knot_times)


class Proposer(Protocol):
    """It may also have an attribute `impossible`: None, or why its kind of move cannot reach the goal.

    With a method `stop(seconds)`, the plan that it returns takes the place of braking evenly.
    """

    def reset(self) -> None:
        """Go back to the start, and to the same random numbers."""

    def propose(self, plan: wp.array, candidates: wp.array) -> np.ndarray | None:
        """Write its moves into (count, knots, controls) `candidates`, which hold variations of `plan`.

        It is called in every round. It may return (count,) estimates of the seconds that each leaves to go.
        """


# It is given a seed, and returns None where the scene has no use for it.
ProposerFactory = Callable[[Situation, int], Proposer | None]
