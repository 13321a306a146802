"""A race against rolling every candidate out under every particle, and the gap's gradient on another core."""

import numpy as np
import pytest
import warp as wp
from control.small_scenes import closed_loop, load

import svdro_warp as sv
from svdro_warp.physics import RolloutBatch
from svdro_warp.physics.threads import set_threads

BUDGET = {"controller.samples": 64, "controller.particles": 5, "controller.rounds": 1}
STEPS = 60


def raced_and_full(controller, windows):
    """For each window, the race's values and those of the same candidates under every particle."""
    objective, state = controller.objective, None
    for _ in range(windows):
        state = closed_loop(controller, 1, state=state)[0][-1]
        raced = objective.values.numpy().copy()
        objective.evaluate()
        yield raced, objective.values.numpy().copy()


@pytest.mark.parametrize(
    "settings",
    [{"risk": risk} for risk in ("gap", "mean", "kl_dual", "mean_variance", "cvar", "worst_case")]
    + [{"gamma": 0}, {"gamma": 3}, {"optimizer": "refined"}],
    ids=str,
)
def test_finalists_get_their_true_risk_and_keep_most_of_the_gain(settings):
    overrides = BUDGET | {f"controller.{key}": value for key, value in settings.items()}
    gained = possible = 0.0
    for raced, full in raced_and_full(sv.Controller(load("sled", overrides)), 20):
        finalists = np.isfinite(raced)
        assert finalists[0] and finalists.sum() == 8
        np.testing.assert_allclose(raced[finalists], full[finalists], rtol=1e-3)
        gained += 1 - raced.min() / raced[0]
        possible += 1 - full.min() / full[0]
    assert gained > 0.85 * possible > 0


@pytest.mark.parametrize(
    ("overrides", "rollouts"),
    [
        ({"method": "dro"}, 64 * 2 + 8 * 4),
        ({"method": "dro", "race": False}, 64 * 6),
        ({"method": "dro", "samples": 21}, 21 * 6),
        *(({"method": "dro", "optimizer": name}, 64 * 6) for name in ("mppi", "cem", "stein")),
    ],
    ids=str,
)
def test_the_steps_reported_are_those_taken(overrides, rollouts, monkeypatch):
    batches, forward = [], RolloutBatch.forward
    monkeypatch.setattr(RolloutBatch, "forward", lambda batch: (batches.append(batch), forward(batch)))
    scene = load("sled", BUDGET | {f"controller.{key}": value for key, value in overrides.items()})
    controller = sv.Controller(scene)
    controller.plan(scene.initial_state())
    assert sum(batch.size for batch in batches if batch.steps == STEPS) == rollouts
    assert controller.rollout_steps_per_plan == rollouts * STEPS


def test_plans_that_are_checked_for_failures_are_not_raced():
    controller = sv.Controller(load("waiter", BUDGET))
    closed_loop(controller, 3)
    assert np.isfinite(controller.objective.values.numpy()).all()


def test_candidates_whose_rollouts_are_lost_do_not_keep_a_good_one_out():
    scene = load("sled", BUDGET)
    controller = sv.Controller(scene)
    controller.plan(scene.initial_state())
    objective = controller.objective
    candidates = np.full(objective.candidates.shape, np.nan, dtype=np.float32)
    candidates[0], candidates[-1] = 0.0, 0.8
    objective.candidates.assign(candidates)
    objective.find_best()
    assert objective.values.numpy().argmin() == 63


def test_plans_and_particles_are_the_same_on_any_number_of_threads_and_after_a_reset():
    runs = []
    try:
        for threads in (1, 2):
            set_threads(threads)
            controller = sv.Controller(load("sled", BUDGET))
            for _ in range(2):
                runs.append((closed_loop(controller, 8)[1], controller.particles))
                controller.reset()
    finally:
        set_threads(None)
    for run in runs[1:]:
        np.testing.assert_equal(run, runs[0])


def test_the_particles_move_by_the_gap_of_the_plan_that_was_under_way(monkeypatch):
    controller = sv.Controller(load("sled", BUDGET))
    state = closed_loop(controller, 3)[0][-1]
    state = closed_loop(controller, 1, state=state)[0][-1]
    under_way = wp.clone(controller.objective.candidates[0])
    expected = [array.numpy().copy() for array in controller.objective.cost_slopes(under_way)]
    given = []
    monkeypatch.setattr(
        controller.belief.manager,
        "pull_by_gap",
        lambda *arguments: given.extend(array.numpy().copy() for array in arguments[:2]),
    )
    controller.plan(state)
    assert np.abs(expected[1]).max() > 0
    np.testing.assert_equal(given, expected)
