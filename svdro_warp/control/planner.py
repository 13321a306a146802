"""What a `Controller` asks of the part that chooses the controls."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import warp as wp

from svdro_warp.scene.format.sections import Goal


class Planner(Protocol):
    """It reads the state estimate and the belief's parameters from arrays that are updated in place.

    Attributes:
        impossible: "out_of_reach", "too_heavy" or "no_way_through", once it is sure of one.
    """

    impossible: str | None

    @property
    def steps_taken(self) -> int:
        """The physics steps of the last plan."""

    def reset(self) -> None:
        """Go back to the start, and to the same random numbers."""

    def set_goals(self, goals: Sequence[Goal]) -> None:
        """Pursue these goals, which are to hold at once."""

    def advance(self, steps: int) -> None:
        """So many steps of `scene.dt` have passed since the last plan's start."""

    def plan(self, set_points: np.ndarray) -> np.ndarray:
        """(T, controls) from now on, one for each `scene.dt`, for at least a window.

        `set_points` is (bodies, 13). A driven body's row is where its new motion continues from.
        """

    def cost_slopes(self) -> tuple[wp.array, wp.array]:
        """The current plan's cost under each parameter set, and its gradient by them: the optimality gap."""

    def predicted_paths(self) -> np.ndarray:
        """(parameter sets, points, bodies, 3): each body's origin in the current plan."""
