"""When a controller counts as stalled, and what it then does."""

import numpy as np
import pytest
from control.small_scenes import load

import svdro_warp as sv
from svdro_warp.control.stall import REFUSALS, StallWatch

STICKY = {"uncertain.surface.friction.uniform": [0.5, 0.6], "truth.parameters.surface.friction": 0.55}


@pytest.mark.parametrize(
    ("costs", "stalls"),
    [([1.0] * 10, [8, 9]), ([1.0, 0.98, 0.96] + [0.94] * 8, [10]), (0.95 ** np.arange(20), [])],
)
def test_a_stall_is_eight_windows_with_no_new_low(costs, stalls):
    watch = StallWatch()
    for _ in range(2):
        assert np.flatnonzero([watch.update(cost) for cost in costs]).tolist() == stalls
        watch.reset()


def test_refusals_hold_it_back_until_a_plan_that_passes_makes_progress():
    watch = StallWatch()
    watch.update(1.0)
    for _ in range(REFUSALS):
        assert not watch.held_back
        watch.update(0.5, 1)
        watch.update(1.0)
    assert watch.held_back
    watch.update(0.9)
    assert not watch.held_back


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
        probing.append(controller.belief.probe.active)
    assert any(probing) == probes
    if probes:
        first = probing.index(True)
        assert probing[first : first + 18] == [True] * 11 + [False] * 7


@pytest.mark.parametrize(
    ("name", "overrides", "outcome"),
    [
        ("waiter", {"task.failures.far": {"body": "tray", "beyond": [0.2, 1]}}, "too_risky"),
        ("arm_tray", STICKY | {"task.failures.tipped.tilt_over": 0.02}, "too_risky"),
        ("tray_cup", STICKY | {"bodies.tray.force_limit": {"x": 0.5, "y": 0.5}}, "time_limit"),
    ],
    ids=["a goal beyond a failure", "a cup that tips before it slides", "a tray that is only too weak"],
)
def test_a_task_that_is_never_tried_is_too_risky_if_the_failures_are_why(name, overrides, outcome):
    scene = (load if name == "waiter" else sv.load_scene)(name, overrides | {"task.time_limit": 6})
    assert sv.run_trial(scene).summary.outcome == outcome
