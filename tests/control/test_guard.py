"""The chance of failure against a closed form, and what the controller does about it."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from control.small_scenes import load

import svdro_warp as sv
from svdro_warp.belief.beliefs import Dual
from svdro_warp.belief.priors import with_plausible_inertias
from svdro_warp.control.automatic import as_planned, with_automatic_settings
from svdro_warp.control.failure_check import FailureCheck

GRAVITY = 9.81


def checked_ramp(scene, belief, acceleration, seconds=0.2):
    """The severities of speeding up evenly, and then coasting to the end of the check."""
    simulator, hypotheses, steps = sv.Simulator(scene), belief.counterexamples, 120
    start = wp.array(scene.initial_state()[None], dtype=float, device="cpu")
    hypotheses.publish()
    options = {"knots": steps, "span": steps, "model": simulator.tables.model}
    check = FailureCheck(simulator, start, hypotheses.parameters, hypotheses.groups, **options)
    ramp = acceleration * np.minimum(scene.dt * np.arange(1, steps + 1), seconds)
    return check(wp.array(np.outer(ramp, [1, 0]), dtype=float, device="cpu"))


def slipping_friction(acceleration, seconds=0.2, slide=0.01):
    """A box slides (v^2 / 2)(1 / (mu g) - 1 / a) on a tray that reaches the speed v."""
    return 1 / (2 * slide / (acceleration * seconds) ** 2 + 1 / acceleration) / GRAVITY


@pytest.mark.parametrize("acceleration", [0.9, 2.0, 3.5])
def test_the_chance_is_the_share_of_the_prior_that_would_slide(acceleration):
    scene = load("waiter", {"bodies.tray.drive.workspace": None})
    belief = Dual(scene)
    chance = belief.counterexamples.chance(checked_ramp(scene, belief, acceleration))
    assert chance == pytest.approx(max(slipping_friction(acceleration) - 0.1, 0) / 0.4, abs=0.02)


@pytest.mark.parametrize(("accepted", "friction"), [(0.0, 0.1), (0.1, 0.14), (0.3, 0.22)])
def test_a_particle_goes_to_the_worst_hypothesis_that_is_not_accepted(accepted, friction):
    scene = load("waiter", {"bodies.tray.drive.workspace": None})
    belief = Dual(scene)
    assert belief.counterexamples.adopt(checked_ramp(scene, belief, 3.5), accepted)
    assert belief.parameters.numpy()[1, 0] == pytest.approx(friction, abs=0.006)


def test_accepting_risk_buys_time_and_spends_it_on_the_slippery():
    def summary(accepted, friction):
        overrides = {"controller.accepted_risk": accepted, "truth.parameters.tray-box.friction": friction}
        late = {"sensor.bodies.box": {"position": 1e-4, "latency": 0.3}}  # too late to catch a slip
        return sv.run_trial(load("waiter", overrides | late)).summary

    careful, bold = summary(0.001, 0.45), summary(0.5, 0.45)
    assert careful.success and bold.success and bold.time_to_goal < 0.9 * careful.time_to_goal
    assert careful.failure_chance <= 0.001 < bold.failure_chance <= 0.5
    assert summary(0.001, 0.105).success and summary(0.5, 0.105).outcome == "slid"


def test_a_method_that_checks_nothing_gives_no_chance():
    assert sv.Controller(load("waiter", {"controller.method": "svdro"})).failure_chance is None
    assert sv.Controller(load("sled")).failure_chance == 0


def test_a_prior_beyond_what_a_cups_size_allows_gives_way_to_its_shape():
    hypotheses = Dual(sv.load_scene("tray_cup")).counterexamples
    hypotheses.publish()
    mass, inertia = hypotheses.parameters.numpy()[1:, :2].T
    ratios = inertia / (mass * (0.05**2 / 4 + 0.25**2 / 12))  # of a solid cylinder
    assert (ratios.min(), ratios.max()) == pytest.approx((0.5, 2), rel=0.05)
    informed = sv.load_scene("tray_cup", {"uncertain.cup.inertia.uniform": [0.001, 0.005]})
    assert with_plausible_inertias(informed).uncertain == informed.uncertain


def test_hypotheses_that_a_steady_load_refutes_gather_at_the_edge_of_what_it_bore():
    scene = load("waiter", {"bodies.tray.drive.workspace": None, "controller.margin": 0.05})
    hypotheses = Dual(scene).counterexamples  # alone, so that the belief behind it stays at its prior
    borne, state = 1.5, scene.initial_state()
    tray, box = (scene.body_names.index(name) for name in ("tray", "box"))
    hypotheses.observe(None, state)
    for direction in np.tile(np.repeat([1, -1, -1, 1], 6), 12):
        speeds = state[tray, 7] + direction * borne * scene.dt * np.arange(1, 11)
        state[[tray, box], 0] += speeds.sum() * scene.dt
        state[[tray, box], 7] = speeds[-1]
        hypotheses.observe(np.outer(speeds, [1, 0]), state)
    frictions = np.sort(hypotheses.parameters.numpy()[1:, 0])
    assert frictions[0] == pytest.approx(borne / GRAVITY, rel=0.1)
    assert frictions[9] < 1.05 * borne / GRAVITY


def test_a_margin_counts_the_loads_that_would_slide_under_that_much_less_gravity():
    scene = load("waiter", {"bodies.tray.drive.workspace": None, "controller.margin": 0.2})
    planned, belief = replace(scene, gravity=as_planned(scene).gravity), Dual(scene)
    chance = belief.counterexamples.chance(checked_ramp(planned, belief, 3.5))
    assert chance == pytest.approx((slipping_friction(3.5) / 0.8 - 0.1) / 0.4, abs=0.02)


def test_only_a_carried_load_gets_a_margin_unasked():
    margins = [
        with_automatic_settings(sv.load_scene(name)).controller.margin for name in ("serve", "arm_tray")
    ]
    assert margins[0] > 0 == margins[1]
