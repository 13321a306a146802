"""When a controller counts as stalled, and what it then does."""

import numpy as np
import pytest
import warp as wp
from control.small_scenes import load

import svdro_warp as sv
from svdro_warp.control.stall import StallWatch


@pytest.mark.parametrize(
    ("costs", "information", "stalls"),
    [
        ([1.0] * 10, 0.0, [8, 9]),
        ([1.0] * 10, 0.1, []),
        ([1.0, 0.98, 0.96] + [0.94] * 8, 0.0, [10]),
        (0.95 ** np.arange(20), 0.0, []),
    ],
)
def test_a_stall_is_eight_windows_with_no_new_low_and_nothing_learned(costs, information, stalls):
    values, stalled = wp.zeros(3), wp.zeros(1)
    watch = StallWatch(values, wp.full(1, information), stalled)
    for _ in range(2):
        flags = []
        for cost in costs:
            values.numpy()[:] = np.inf, cost, 5.0
            watch.update()
            flags.append(stalled.numpy()[0])
        assert np.flatnonzero(flags).tolist() == stalls
        watch.reset()


@pytest.mark.parametrize(
    ("goal", "allowed", "probes"), [(0.3, True, True), (0.3, False, False), (0, True, False)]
)
def test_a_controller_that_sees_nothing_move_probes_unless_it_has_arrived(goal, allowed, probes):
    stein = {"probe": allowed, "likelihood": False}
    overrides = {"controller.method": "svdro_dual", "controller.stein": stein}
    controller = sv.Controller(load("sled", overrides | {"task.goals.0.position": [goal, 0]}))
    probing = []
    for _ in range(60):
        controller.plan(controller.scene.initial_state())
        probing.append(controller.belief.probing)
    assert any(probing) == probes
    if probes:
        first = probing.index(True)
        assert probing[first : first + 18] == [True] * 11 + [False] * 7
