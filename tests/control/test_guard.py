"""The chance of failure against a closed form, and what the controller does about it."""

from dataclasses import replace

import numpy as np
import pytest
from control.small_scenes import closed_loop, load

import svdro_warp as sv
from svdro_warp.belief.beliefs import Dual
from svdro_warp.belief.cloud import RESOLUTION
from svdro_warp.belief.counterexamples import Counterexamples
from svdro_warp.belief.priors import with_plausible_inertias
from svdro_warp.control.automatic import as_planned, with_automatic_settings
from svdro_warp.control.failure_check import FailureCheck
from svdro_warp.estimation import Estimator
from svdro_warp.estimation.likelihood import FilterBank
from svdro_warp.experiment.trial import Trial

GRAVITY = 9.81


def checked_ramp(scene, hypotheses, acceleration, seconds=0.2, errors=None):
    """The severities of speeding up evenly, and then coasting to the end of the check."""
    simulator, steps = sv.Simulator(scene), 120
    check = FailureCheck(simulator, hypotheses, knots=steps, span=steps, model=simulator.tables.model)
    estimator = Estimator(simulator)
    if errors:
        estimator.position_errors = lambda: np.outer([0, errors], [1, 1, 0])
    check.start_from(estimator)
    ramp = acceleration * np.minimum(scene.dt * np.arange(1, steps + 1), seconds)
    return check(np.outer(ramp, [1, 0])).severities


def hypotheses_of(scene):
    return Counterexamples(scene, Dual(scene).cloud, seed=0)


def slipping_friction(acceleration, seconds=0.2, slide=0.01):
    """A box slides (v^2 / 2)(1 / (mu g) - 1 / a) on a tray that reaches the speed v."""
    return 1 / (2 * slide / (acceleration * seconds) ** 2 + 1 / acceleration) / GRAVITY


@pytest.mark.parametrize("acceleration", [0.9, 2.0, 3.5])
def test_the_chance_is_the_share_of_the_prior_that_would_slide(acceleration):
    scene = load("waiter", {"bodies.tray.drive.workspace": None})
    hypotheses = hypotheses_of(scene)
    chance = hypotheses.chance(checked_ramp(scene, hypotheses, acceleration))
    assert chance == pytest.approx(max(slipping_friction(acceleration) - 0.1, 0) / 0.4, abs=0.02)


@pytest.mark.parametrize(("accepted", "friction"), [(0.0, 0.1), (0.1, 0.14), (0.3, 0.22)])
def test_a_counterexample_is_the_worst_hypothesis_that_is_not_accepted(accepted, friction):
    scene = load("waiter", {"bodies.tray.drive.workspace": None, "controller.hypotheses": 256})
    hypotheses = hypotheses_of(scene)
    assert hypotheses.adopt(checked_ramp(scene, hypotheses, 3.5), accepted)
    ((row, worst, _, _),) = hypotheses.held()
    assert row == 1 and hypotheses.parameters.numpy()[worst, 0] == pytest.approx(friction, abs=0.006)


@pytest.mark.parametrize("name", ["serve", "serve_three"])
def test_every_seed_checks_each_bottle_near_its_weakest_in_both_directions(name):
    scene = sv.load_scene(name)
    columns = [k for k, parameter in enumerate(scene.uncertain) if ".com_" in parameter]
    for seed in range(50):
        parameters = Counterexamples(scene, None, seed).parameters.numpy()[:, columns]
        x, y, z = parameters.reshape(len(parameters), -1, 3).T
        for side in (y, -y):  # the weakest of all tips at 0.67 m/s^2
            assert (GRAVITY * (np.sqrt(0.03**2 - x**2) - side) / (0.1 + z)).min(axis=1).max() < 0.73


def test_the_far_tail_of_a_normal_prior_makes_no_counterexample():
    prior = {"uniform": None, "normal": [0.3, 0.05]}
    scene = load("waiter", {"bodies.tray.drive.workspace": None, "uncertain.tray-box.friction": prior})
    hypotheses = hypotheses_of(scene)
    hypotheses.adopt(checked_ramp(scene, hypotheses, 3.5), 0.001)
    ((_, worst, _, _),) = hypotheses.held()
    frictions = hypotheses.parameters.numpy()[:, 0]
    assert frictions.min() < frictions[worst] == pytest.approx(0.3 - 3.29 * 0.05, abs=0.015)


def test_an_error_of_the_estimate_alone_makes_no_counterexample():
    scene = load("waiter", {"bodies.tray.drive.workspace": None})
    hypotheses = hypotheses_of(scene)
    hypotheses.adopt(checked_ramp(scene, hypotheses, 0.0, errors=0.003), 0.001)
    assert not hypotheses.held()


def test_accepting_risk_buys_time_and_spends_it_on_the_slippery():
    def summary(accepted, friction):
        overrides = {"controller.accepted_risk": accepted, "truth.parameters.tray-box.friction": friction}
        late = {"sensor.bodies.box": {"position": 1e-4, "latency": 0.3}}  # too late to catch a slip
        overrides["controller.particles"] = (
            2  # more would reach the slippery end, and be careful by themselves
        )
        return sv.run_trial(load("waiter", overrides | late)).summary

    careful, bold = summary(0.001, 0.45), summary(0.5, 0.45)
    assert careful.success and bold.success and bold.time_to_goal < 0.9 * careful.time_to_goal
    assert careful.failure_chance <= 0.001 < bold.failure_chance <= 0.5
    assert summary(0.001, 0.105).success and summary(0.5, 0.105).outcome == "slid"


def test_a_method_that_checks_nothing_gives_no_chance():
    assert sv.Controller(load("waiter", {"controller.method": "svdro"})).failure_chance is None
    assert sv.Controller(load("sled")).failure_chance == 0


def test_a_prior_beyond_what_a_cups_size_allows_gives_way_to_its_shape():
    hypotheses = hypotheses_of(sv.load_scene("tray_cup"))
    mass, inertia = hypotheses.parameters.numpy()[:, :2].T
    ratios = inertia / (mass * (0.05**2 / 4 + 0.25**2 / 12))  # of a solid cylinder
    assert (ratios.min(), ratios.max()) == pytest.approx((0.5, 2), rel=0.05)
    informed = sv.load_scene("tray_cup", {"uncertain.cup.inertia.uniform": [0.001, 0.005]})
    assert with_plausible_inertias(informed).uncertain == informed.uncertain


def test_hypotheses_that_a_steady_load_refutes_gather_at_the_edge_of_what_it_bore():
    scene = load("waiter", {"bodies.tray.drive.workspace": None})
    bank = FilterBank(scene, scene.controller.hypotheses, resolution=RESOLUTION)
    cloud = Dual(scene).cloud  # which is shown nothing, so that it stays at its prior
    hypotheses, borne, state = Counterexamples(scene, cloud, seed=0), 1.5, scene.initial_state()
    bank.weights.fill_(1 / len(bank.weights))
    for direction in np.tile(np.repeat([1, -1, -1, 1], 6), 12):
        speeds = state[0, 7] + direction * borne * scene.dt * np.arange(1, 11)
        state[:, 0] += speeds.sum() * scene.dt
        state[:, 7] = speeds[-1]
        bank.parameters.assign(hypotheses.parameters)
        bank.follow(np.outer(speeds, [1, 0]), state)
        scores = bank.scores.numpy()
        bank.parents.numpy()[:] = np.where(hypotheses.refute(scores), scores.argmax(), range(len(scores)))
    frictions = np.sort(hypotheses.parameters.numpy()[:, 0])
    assert frictions[0] == pytest.approx(borne / GRAVITY, rel=0.1)
    assert frictions[9] < 1.05 * borne / GRAVITY


@pytest.mark.parametrize(("latency", "severity", "spread"), [(0.1, 0.0, 0.3), (0.1, -0.25, 0), (0, 0.0, 0)])
def test_refuted_hypotheses_keep_the_beliefs_spread_if_the_load_rocks_before_a_late_camera(
    latency, severity, spread
):
    scene = load(
        "waiter",
        {
            "sensor.noise.latency": latency,
            "uncertain.tray-box.friction": {"uniform": None, "normal": [0.5, 0.05]},
        },
    )
    cloud = Dual(scene).cloud
    hypotheses, count = Counterexamples(scene, cloud, seed=0), scene.controller.hypotheses
    cloud.centre, cloud.spread, cloud.information = np.ones(1), 0.3 * np.eye(1), 1.0
    hypotheses.adopt(np.full((1, count), severity), 0.001)
    for third in range(3):
        hypotheses.refute(-100.0 * (np.arange(count) % 3 == third))
    frictions = hypotheses.parameters.numpy()[:, 0]
    assert (frictions.mean(), frictions.std()) == pytest.approx((0.55, 1.6 * spread * 0.05), abs=0.003)


def test_a_margin_counts_the_loads_that_would_slide_under_that_much_less_gravity():
    scene = load("waiter", {"bodies.tray.drive.workspace": None, "controller.margin": 0.2})
    planned, hypotheses = replace(scene, gravity=as_planned(scene).gravity), hypotheses_of(scene)
    chance = hypotheses.chance(checked_ramp(planned, hypotheses, 3.5))
    assert chance == pytest.approx((slipping_friction(3.5) / 0.8 - 0.1) / 0.4, abs=0.02)


def test_only_a_carried_load_gets_a_margin_unasked():
    margins = [
        with_automatic_settings(sv.load_scene(name)).controller.margin for name in ("serve", "arm_tray")
    ]
    assert margins[0] > 0 == margins[1]


def test_the_check_never_moves_the_particles():
    checked, unchecked = (
        sv.Controller(load("waiter", {"controller.hypotheses": n, "controller.samples": 200}))
        for n in (128, 0)
    )
    before = checked.particles
    checked.plan(checked.scene.initial_state())
    unchecked.plan(checked.scene.initial_state())
    assert checked._guard.hypotheses.held() and not np.array_equal(before, checked.particles)
    np.testing.assert_array_equal(checked.particles, unchecked.particles)


@pytest.mark.parametrize("method", ["mpc", "svdro"])
def test_an_accepted_risk_holds_for_any_method_that_is_given_one(method):
    slippery = {"truth.parameters.tray-box.friction": 0.11, "sensor.bodies.box.latency": 0.3}
    assert sv.run_trial(load("waiter", slippery), method=method).summary.outcome == "slid"
    summary = sv.run_trial(
        load("waiter", slippery | {"controller.accepted_risk": 0.01}), method=method
    ).summary
    assert summary.success and summary.failure_chance <= 0.01
    with pytest.raises(ValueError, match="checks no plans"):
        sv.Controller(load("waiter", {"controller.method": method})).set_accepted_risk(0.01)


def test_the_error_of_the_estimate_counts_toward_the_chance():
    def chance(noise):
        near_the_limit = {"task.failures.slid.centre": [0.009, 0], "task.goals.0.position": [0, 0]}
        controller = sv.Controller(load("waiter", near_the_limit | {"sensor.bodies.box.position": noise}))
        controller.plan(controller.scene.initial_state())
        return controller.failure_chance

    assert chance(1e-5) == 0 and chance(1e-3) == pytest.approx(0.16, abs=0.08)  # one standard deviation


def test_with_no_plan_within_the_limit_the_tool_stays_and_says_so():
    """A third of the prior has the bottle fall by itself, which a camera this poor cannot rule out."""
    hopeless = {"uncertain.bottle.com_x.uniform": [0, 0.045], "truth.parameters.bottle.com_x": 0.0}
    trial = Trial(
        sv.load_scene("serve", hopeless | {"sensor.noise.rate": 0.1, "sensor.noise.lost_frames": 0})
    )
    while trial.running:
        trial.step()
    summary = trial.summary()
    assert summary.outcome == "too_risky" and summary.failure_chance > 0.2
    assert summary.position_error > 0.55


@pytest.mark.parametrize(("trip", "outcome"), [(0.12, "reached"), (0.3, "too_risky")])
def test_a_ball_is_not_rolled_off_its_tray(trip, outcome):
    """It falls behind a level tray by 5/7 of the trip, however gently that is made."""
    tray = {"shape": {"box": {"size": [0.3, 0.3, 0.02]}}, "drive": {"speed": 1, "acceleration": 6}}
    ball = {"shape": {"sphere": {"radius": 0.03}}, "mass": 0.1, "position": [0, 0, 0.04]}
    task = {"goals": [{"body": "tray", "position": [trip, 0, 0]}]}
    record = sv.run_trial(sv.load_scene({"format": 1, "bodies": {"tray": tray, "ball": ball}, "task": task}))
    behind = record.trajectory.states[:, 0, 0] - record.trajectory.states[:, 1, 0]
    assert record.summary.outcome == outcome and 0.08 < behind.max() < 0.14


def test_a_trial_reports_the_largest_chance_that_it_ran_with():
    record = sv.run_trial(load("waiter", {"controller.accepted_risk": 0.3}))
    chances = record.trajectory.failure_chances
    assert record.summary.failure_chance == chances.max() > np.median(chances)


@pytest.mark.parametrize(
    ("name", "method"), [("serve", "svdro_dual"), ("serve", "mpc"), ("tray_cup", "svdro")]
)
def test_once_a_load_has_fallen_the_tool_comes_to_rest_and_says_why(name, method):
    controller = sv.Controller(sv.load_scene(name, {"controller.method": method}))
    state = closed_loop(controller, 10)[0][-1]
    state[1, 8] += 1.5
    states, _ = closed_loop(controller, 50, state=state)
    assert np.abs(states[-10:, 0, 7:9]).max() < 0.005 and np.abs(states[:, 0, :2] - state[0, :2]).max() < 0.3
    assert controller.impossible in controller.scene.task.failures


@pytest.mark.parametrize("seed", range(3))
def test_a_cup_that_tips_before_it_slides_is_not_toppled_before_a_rough_camera(seed):
    truth = {"cup.com_x": -0.012, "cup.com_y": 0, "cup.com_z": 0.023, "surface.friction": 0.29}
    keys = {"truth.camera": "rough", "truth.start": None, "task.time_limit": 6}
    scene = sv.load_scene("arm_tray", keys | {f"truth.parameters.{k}": x for k, x in truth.items()})
    states = sv.run_trial(scene, seed=seed).trajectory.states
    assert 2 * np.hypot(states[:, 1, 3], states[:, 1, 4]).max() < 0.15


def test_a_blurred_camera_refutes_nothing_but_friction():
    hypotheses = hypotheses_of(sv.load_scene("arm_tray"))
    before = hypotheses.parameters.numpy().copy()
    hypotheses.begin(noise=0.03)
    refuted = hypotheses.refute(-10.0 * (np.arange(len(before)) % 3 == 0))
    moved = hypotheses.parameters.numpy() != before
    assert moved[refuted, -1].mean() > 0.9 and not moved[:, :-1].any() and not moved[~refuted].any()
