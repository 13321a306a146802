"""SVGD and the priors, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from svdro_warp.belief.draws import stratified_draws
from svdro_warp.belief.particles import ParticleManager
from svdro_warp.belief.priors import Prior
from svdro_warp.physics.launches import upload
from svdro_warp.scene.format.controller import Stein
from svdro_warp.scene.format.sections import Distribution

WIDE = Distribution(normal=(0, 3))
PRIORS = {
    "a.mass": (Distribution(uniform=(0.1, 2)), stats.uniform(0.1, 1.9)),
    "a.inertia": (Distribution(log_uniform=(1e-4, 1)), stats.loguniform(1e-4, 1)),
    "a.com_x": (Distribution(normal=(-0.1, 0.2)), stats.norm(-0.1, 0.2)),
    "b.friction": (Distribution(normal=(0.1, 0.2)), stats.truncnorm(-0.5, np.inf, 0.1, 0.2)),
}


def draw(count, size):
    return stratified_draws(np.random.default_rng(0), count, size)


def place(manager, points):
    upload(manager.places, points)
    manager.publish()


def manager_for(uncertain, count, largest_pull=2.0, **options):
    manager = ParticleManager(Prior(uncertain), count, Stein(**options), largest_pull=largest_pull)
    place(manager, draw(count, len(uncertain)))
    return manager


def descend(manager, gradient, steps):
    for _ in range(steps):
        manager.pulls.assign(gradient(manager.parameters.numpy()[1:]).astype(np.float32))
        manager.step()
    return manager.parameters.numpy()[1:]


@pytest.mark.parametrize("name", PRIORS)
def test_priors_have_the_quantiles_and_mean_of_scipy(name):
    distribution, reference = PRIORS[name]
    prior = Prior({name: distribution})
    z = np.linspace(-3, 3, 25)
    expected = reference.ppf(stats.norm.cdf(z))
    np.testing.assert_allclose(prior.to_physical(z[:, None])[:, 0], expected, rtol=1e-3, atol=1e-6)
    assert prior.mean[0] == pytest.approx(reference.mean())


@pytest.mark.parametrize("name", PRIORS)
def test_a_reweighted_prior_has_the_mean_that_quadrature_gives(name):
    distribution, reference = PRIORS[name]
    slope = -0.7 / reference.std()
    x = reference.ppf((np.arange(20_000) + 0.5) / 20_000)
    manager = manager_for({name: distribution}, 60, largest_pull=100)
    particles = descend(manager, lambda p: np.full_like(p, slope), 500)
    expected = np.average(x, weights=np.exp(slope * x))
    assert particles.mean() == pytest.approx(expected, abs=0.03 * reference.std())


def test_stratified_draws_fill_every_slice_in_an_order_of_their_own():
    slices = (4 * stats.norm.cdf(draw(4, 2400))).astype(int).T
    assert (np.sort(slices) == np.arange(4)).all()
    counts = np.unique(slices, axis=0, return_counts=True)[1]
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("kernel", ["rbf", "imq"])
def test_recovers_a_correlated_gaussian(kernel):
    mean, covariance = np.array([1.0, -2.0]), np.array([[1.0, 0.8], [0.8, 1.5]])
    manager = manager_for({"a.com_x": WIDE, "a.com_y": WIDE}, 80, kernel=kernel, step=0.04, largest_pull=1e3)

    def gradient(x):
        return (mean - x) @ np.linalg.inv(covariance) + x / 9  # the last term cancels the prior

    descend(manager, gradient, 1)
    discrepancy = manager.stein_discrepancy()
    particles = descend(manager, gradient, 1000)
    np.testing.assert_allclose(particles.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(particles.T, bias=True), covariance, atol=0.08)
    assert manager.stein_discrepancy() < 0.1 * discrepancy


def test_finds_both_modes_of_a_mixture():
    manager = manager_for({"a.com_x": WIDE}, 60, bandwidth=0.1, step=0.02, largest_pull=1e3)
    particles = descend(manager, lambda x: (2 * np.tanh(8 * x) - x) / 0.25 + x / 9, 800)
    for mode in (particles[particles > 0], -particles[particles < 0]):
        assert len(mode) == pytest.approx(30, abs=3)
        assert mode.mean() == pytest.approx(2, abs=0.05)
        assert mode.std() == pytest.approx(0.5, abs=0.07)


def test_a_step_is_that_of_each_kernel_at_the_median_bandwidth():
    points = np.random.default_rng(0).normal(size=(6, 2))
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    h = np.median(squared[np.triu_indices(6, 1)])
    rbf, imq = np.exp(-squared / h), (1 + squared / h) ** -0.5
    kernels = {"rbf": (rbf, -rbf / h), "imq": (imq, -(imq**3) / (2 * h)), "constant": (rbf**0, 0 * rbf)}
    for kernel, (k, slope) in kernels.items():
        manager = manager_for({"a.com_x": WIDE, "a.com_y": WIDE}, 6, kernel=kernel)
        place(manager, points)
        manager.step()
        phi = k @ -points + 2 * (slope[..., None] * (points - points[:, None])).sum(axis=1)
        expected = points + 0.2 * phi / k.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(manager.places.numpy(), expected, atol=1e-5)


def test_stein_discrepancy_matches_finite_differences():
    points, h = np.array([-1.0, 0.3, 2.0]), 1e-3
    x, y = points[:, None], points[None]

    def k(dx, dy):
        return (1 + (x + dx - y - dy) ** 2) ** -0.5

    mixed = (k(h, h) - k(h, -h) - k(-h, h) + k(-h, -h)) / (4 * h * h)
    terms = x * y * k(0, 0) - x * (k(0, h) - k(0, -h)) / (2 * h) - y * (k(h, 0) - k(-h, 0)) / (2 * h) + mixed
    manager = manager_for({"a.com_x": WIDE}, 3)
    place(manager, x)
    assert manager.stein_discrepancy() == pytest.approx(np.sqrt(terms.mean()), rel=1e-4)


@pytest.mark.parametrize("gradient", [1e30, -1e30, np.inf, np.nan])
def test_bad_gradients_leave_the_particles_spread_inside_the_support(gradient):
    manager = manager_for({"a.mass": Distribution(uniform=(1, 2))}, 5)
    particles = np.sort(descend(manager, lambda p: np.full_like(p, gradient), 300)[:, 0])
    assert particles[0] > 1 and particles[-1] < 2
    assert np.diff(particles).min() > 1e-3


@pytest.mark.parametrize("count", [1, 4])
def test_coincident_particles_stay_finite(count):
    manager = manager_for({"a.com_x": WIDE}, count)
    place(manager, np.ones((count, 1)))
    np.testing.assert_allclose(descend(manager, np.zeros_like, 100), 0, atol=1e-3)


def test_the_step_does_not_depend_on_units():
    kilograms = manager_for({"a.mass": Distribution(uniform=(0.1, 2))}, 5)
    grams = manager_for({"a.mass": Distribution(uniform=(100, 2000))}, 5)
    np.testing.assert_allclose(
        1000 * descend(kilograms, lambda p: p, 20), descend(grams, lambda p: p / 1e6, 20), rtol=1e-4
    )


@pytest.mark.parametrize(
    "option", [{"kernel": "cubic"}, {"bandwidth": 0}, {"bandwidth": "mean"}, {"step": -1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        manager_for({"a.com_x": WIDE}, 5, **option)
