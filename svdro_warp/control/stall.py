"""Notices when a controller is getting nowhere, and has its belief try something."""

import math
from collections.abc import Sequence

import warp as wp

from svdro_warp.belief.probing import Probe
from svdro_warp.physics.launches import record
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import goal_errors

wp.set_module_options({"enable_backward": False})

WINDOWS = 8
PROGRESS = 0.03  # the fraction by which a new low must be lower
LEARNING_NOTHING = 0.05  # nats per window


@wp.kernel
def _watch(
    values: wp.array[float],
    information: wp.array[float],
    lowest: wp.array[float],
    windows: wp.array[int],
    stalled_out: wp.array[float],
) -> None:
    cost = float(wp.inf)
    for candidate in range(values.shape[0]):
        cost = wp.min(cost, values[candidate])
    windows[0] = windows[0] + 1
    if cost < (1.0 - PROGRESS) * lowest[0]:
        lowest[0] = cost
        windows[0] = 0
    stalled_out[0] = wp.where(windows[0] >= WINDOWS and information[0] < LEARNING_NOTHING, 1.0, 0.0)


class StallWatch:
    """A stall is a stretch of windows in which the plan's cost reaches no new low, and nothing is learned.

    It reads the candidates' `values` and a belief's `information`, and sets `stalled_out[0]` to 1 or 0.
    """

    def __init__(self, values: wp.array, information: wp.array, stalled_out: wp.array) -> None:
        device = values.device
        self._lowest, self._windows = wp.zeros(1, device=device), wp.zeros(1, dtype=int, device=device)
        self._stalled = stalled_out
        self._watch = record(
            _watch, 1, values, information, self._lowest, self._windows, stalled_out, device=device
        )
        self.reset()

    def reset(self) -> None:
        self._lowest.fill_(math.inf)
        self._windows.zero_()
        self._stalled.zero_()

    def update(self) -> None:
        """Take in one more plan."""
        self._watch()


class ProbeOnStall:
    """Starts a belief's probe when the plans have stalled short of their goals."""

    def __init__(
        self, scene: Scene, probe: Probe, values: wp.array, state: wp.array, stalled_out: wp.array
    ) -> None:
        self._scene, self._probe, self._state = scene, probe, state
        self._watch = StallWatch(values, probe.information, stalled_out)
        self._goals: Sequence[Goal] = ()

    def set_goals(self, goals: Sequence[Goal]) -> None:
        self._goals = goals
        self._watch.reset()

    def watch(self) -> None:
        if not self._probe.active:
            self._watch.update()

    def probe(self) -> None:
        """Call it when `stalled_out` is set. This is rare, and reads back."""
        state = self._state.numpy()[0].astype(float)
        rotations = rotation_matrix(state[:, 3:7])
        if not all(goal_errors(goal, self._scene, state, rotations)[2] for goal in self._goals):
            self._probe.start()
        self._watch.reset()
