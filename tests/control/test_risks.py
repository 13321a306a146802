import numpy as np
import pytest
import warp as wp
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from svdro_warp.control.risks import CVaR, Gap, KLDual, Mean, MeanVariance, RiskMeasure, WorstCase

COSTS = np.random.default_rng(0).uniform(1, 5, (40, 6)).astype(np.float32).astype(float)


def apply(risk, costs):
    costs = wp.array(np.asarray(costs), dtype=float, device="cpu")
    values, weights = wp.zeros(len(costs), device="cpu"), wp.full_like(costs, 7.0)
    risk(costs, values, weights)
    return values.numpy(), weights.numpy()


def kl_dual(particles, epsilon):
    def dual(log_beta):
        beta = np.exp(log_beta)
        return beta * (epsilon + logsumexp(particles / beta, b=1 / len(particles)))

    return minimize_scalar(dual, bounds=(-25, 10), method="bounded", options={"xatol": 1e-9}).fun


def cvar(particles, alpha):
    """Rockafellar and Uryasev's minimum, which lies at one of the costs."""
    return min(t + np.maximum(particles - t, 0).mean() / (1 - alpha) for t in particles)


CASES = {
    "gap": (Gap(0.3), lambda row: 0.7 * row[0] + 0.3 * row[1:].mean()),
    "mean": (Mean(), lambda row: row[1:].mean()),
    "kl_small": (KLDual(0.001), lambda row: kl_dual(row[1:], 0.001)),
    "kl": (KLDual(0.3), lambda row: kl_dual(row[1:], 0.3)),
    "kl_large": (KLDual(1.5), lambda row: kl_dual(row[1:], 1.5)),
    "kl_whole_simplex": (KLDual(2.0), lambda row: row[1:].max()),
    "mean_variance": (MeanVariance(2.0), lambda row: row[1:].mean() + row[1:].var() / 4),
    "cvar": (CVaR(0.5), lambda row: cvar(row[1:], 0.5)),
    "cvar_0": (CVaR(0.0), lambda row: row[1:].mean()),
    "cvar_1": (CVaR(1.0), lambda row: row[1:].max()),
    "worst_case": (WorstCase(), lambda row: row[1:].max()),
}
each_risk = pytest.mark.parametrize("risk", [risk for risk, _ in CASES.values()], ids=CASES)


@pytest.mark.parametrize(("risk", "reference"), CASES.values(), ids=CASES)
def test_values_and_weights_match_a_reference_and_its_finite_differences(risk, reference):
    values, weights = apply(risk, COSTS)
    np.testing.assert_allclose(values, [reference(row) for row in COSTS], rtol=1e-5)
    for row, found in zip(COSTS[:8], weights, strict=False):
        slopes = [(reference(row + step) - reference(row - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
        np.testing.assert_allclose(found, slopes, atol=1e-3)


@each_risk
@pytest.mark.parametrize("columns", [1, 2, 6])
def test_a_certain_cost_is_its_own_risk(risk, columns):
    costs = np.array([0.0, 0.1, -3.0, 1e6])
    values, weights = apply(risk, np.tile(costs[:, None], columns))
    np.testing.assert_allclose(values, costs, rtol=1e-6)
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-6)


@each_risk
def test_any_non_finite_cost_gives_infinite_risk_and_no_weights(risk):
    costs = COSTS[:4].copy()
    costs[0, 0], costs[1, 3], costs[2, 5] = np.nan, np.inf, -np.inf
    values, weights = apply(risk, costs)
    assert np.isposinf(values[:3]).all() and np.isfinite(values[3])
    assert not weights[:3].any()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_kl_dual_scales_with_the_costs_and_its_weights_lie_on_the_ball(scale):
    values, weights = apply(KLDual(0.3), scale * COSTS)
    np.testing.assert_allclose(values / scale, apply(KLDual(0.3), COSTS)[0], rtol=1e-5)
    np.testing.assert_allclose((weights[:, 1:] * np.log(5 * weights[:, 1:])).sum(axis=1), 0.3, rtol=1e-3)


@wp.func
def first_particle(at_mean: float, costs: wp.array[float], share: float, weights: wp.array[float]) -> float:
    weights[0] = share
    return wp.lerp(at_mean, costs[0], share)


def test_a_users_function_is_a_risk():
    values, weights = apply(RiskMeasure(first_particle, 0.25), [[4.0, 8.0, 100.0]])
    np.testing.assert_allclose(values, [5.0])
    np.testing.assert_allclose(weights, [[0.75, 0.25, 0.0]])


@pytest.mark.parametrize(
    ("risk", "setting", "name"),
    [(Gap, -1, "gamma"), (KLDual, 0, "epsilon"), (MeanVariance, np.nan, "beta"), (CVaR, 1.5, "alpha")],
)
def test_bad_settings_are_refused(risk, setting, name):
    with pytest.raises(ValueError, match=name):
        risk(setting)


def test_mismatched_arrays_are_refused():
    with pytest.raises(ValueError, match="candidates, rows"):
        Mean()(wp.zeros((4, 3)), wp.zeros(3), wp.zeros((4, 3)))
