"""Every method and every part, in closed loop on a sled that is not quite what the prior expects."""

import numpy as np
import pytest
from control.small_scenes import closed_loop, distance, load

import svdro_warp as sv
from svdro_warp.control import METHODS
from svdro_warp.control.methods import parts_of
from svdro_warp.physics import RolloutBatch

TRUTH = {"sled.mass": 0.6, "floor.friction": 0.25}
CHOICES = {
    "method": list(METHODS),
    "belief": ["task_aware", "dual", "measured", "prior_mean", "frozen", "redrawn", "reweighted"],
    "risk": ["gap", "mean", "kl_dual", "mean_variance", "cvar", "worst_case"],
    "optimizer": ["sampling", "mppi", "cem", "gradient", "refined", "stein"],
    "stein.kernel": ["imq", "constant"],
    "dt": [0.01],
    "particles": [1],
    "window": [3],
}


def run(overrides, seconds=1.0):
    scene = load("sled", overrides)
    windows = round(seconds / (scene.dt * scene.controller.window))
    return closed_loop(sv.Controller(scene), windows, truth=TRUTH)


@pytest.mark.parametrize(("key", "value"), [(key, value) for key in CHOICES for value in CHOICES[key]])
def test_it_takes_the_sled_most_of_the_way(key, value):
    errors = distance(run({f"controller.{key}": value})[0], (0.3, 0.1))
    assert errors[-1] < 0.33 * errors[0]


def test_a_servo_plans_set_points_and_returns_forces():
    settings = {"servo": {"reach": 0.5, "frequency": 10}, "noise": [0.003, 0.3], "horizon": 0.6}
    states, plans = run({"controller": settings}, 1.5)
    assert distance(states[-1], (0.3, 0.1)) < 0.05
    assert 1.5 < np.abs(plans[..., 0]).max() <= 5  # sliding takes 1.5 N


@pytest.mark.parametrize("method", METHODS)
def test_a_method_is_no_more_than_its_three_parts(method):
    other = "mpc" if method != "mpc" else "dust"
    by_parts = run({"controller": {"method": other, **METHODS[method]._asdict()}}, 0.2)[1]
    np.testing.assert_array_equal(by_parts, run({"controller.method": method}, 0.2)[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_scene_with_nothing_uncertain_can_be_controlled(method):
    errors = distance(run({"controller.method": method, "uncertain": None})[0], (0.3, 0.1))
    assert errors[-1] < 0.33 * errors[0]


@pytest.mark.parametrize(
    ("method", "rollouts"), [*((m, 2 * 16 * 4) for m in ("mpc", "emppi", "dro", "dust")), ("svdro", 33 * 4)]
)
def test_the_reported_budget_counts_every_rollout_over_the_horizon(method, rollouts):
    controller = sv.Controller(load("sled", {"controller.method": method, "controller.rounds": 2}))
    closed_loop(controller, 2)
    assert controller.rollout_steps_per_plan == rollouts * 60


def test_the_steps_by_use_add_up_to_all_that_was_rolled_out(monkeypatch):
    batches, forward = [], RolloutBatch.forward
    monkeypatch.setattr(RolloutBatch, "forward", lambda batch: (batches.append(batch), forward(batch)))
    controller = sv.Controller(load("waiter", {"controller.stein.gap_weight": 0}))
    states, _ = closed_loop(controller, 4)
    batches.clear()
    controller.plan(states[-1])
    uses = controller.rollout_steps_by_use
    assert sum(uses.values()) == sum(batch.size * batch.steps for batch in batches)
    assert min(uses.values()) > 0 and uses["plans"] + uses["checks"] == controller.rollout_steps_per_plan


@pytest.mark.parametrize(("method", "weight"), [("svdro", 1), ("svdro_dual", 0)])
def test_only_the_papers_method_has_a_gap_term_by_default(method, weight):
    def particles(**stein):
        controller = sv.Controller(load("sled", {"controller.method": method, "controller.stein": stein}))
        closed_loop(controller, 6)
        return controller.particles

    np.testing.assert_array_equal(particles(), particles(gap_weight=weight))
    assert not np.array_equal(particles(), particles(gap_weight=1 - weight))


def test_any_method_can_narrow_an_inertia_that_the_bodys_size_rules_out():
    scene = sv.load_scene("tray_cup", {"controller.method": "emppi"})
    narrow = sv.load_scene("tray_cup", {"controller.method": "emppi", "controller.narrow_inertia": True})
    column = list(scene.uncertain).index("cup.inertia")
    wide, narrowed = (
        parts_of(s).belief(s, 5, 0, "cpu").parameters.numpy()[:, column] for s in (scene, narrow)
    )
    # A solid cylinder of 1 kg, the prior's heaviest, has (3 r² + h²) / 12 = 0.0058 kg m².
    assert narrowed.max() < 2 * 0.0059 and wide.max() > 0.8
