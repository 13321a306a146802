"""Prior x likelihood of the measurements so far, tracked window by window as a weighted cloud."""

import numpy as np

from svdro_warp.belief.observers import Observers
from svdro_warp.belief.priors import Prior, stratified_draws
from svdro_warp.belief.weighting import effective_count, fit_gaussian, normalised, resample, tempering
from svdro_warp.scene.model import Scene

CORE, SCOUTS = 128, 32
TRUST = 0.8  # the power of a window's likelihood: the model's errors are not independent between windows
RESOLUTION = 0.5  # standard deviations; finer differences would add up to false certainty, even at rest
FEWEST = 0.15  # of the effective hypotheses survive any one window
JITTER = 0.5  # of the cloud's standard deviation
RETENTION = 0.8  # the power that the likelihood so far is raised to at each resampling
REACH = 1.8  # of a jump, in standard deviations of the prior: a wide prior hides the truth in its tail
BOLDNESS = 2.0  # of the draws that a probe is chosen from, in standard deviations of the cloud
HAZARD = 1e-2  # the chance, in each window, that the object has changed


class HypothesisCloud:
    """A particle filter over parameters, in normalised coordinates.

    Most hypotheses form the core, which is resampled and jittered as it thins out (Liu and West 2001).
    The rest are scouts: jumps away from the core with almost no weight, which take over if the object
    changes or the core settled in the wrong place.

    Attributes:
        information: the recent mean of each window's KL divergence from the weights before it, in nats.
    """

    def __init__(self, scene: Scene, *, seed: int = 0, device: str = "cpu") -> None:
        self._prior = Prior(scene.uncertain, device)
        self._observers = Observers(scene, CORE + SCOUTS, device, resolution=RESOLUTION)
        self._seed = seed
        self._full_force = np.tile(scene.control_limits, (scene.controller.window, 1))
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng([self._seed, *b"cloud"])
        self._points = stratified_draws(self._rng, CORE + SCOUTS, len(self._prior.names))
        self._log_weights = np.zeros(CORE + SCOUTS)
        self._started = False
        self.information = 0.0

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray) -> None:
        """Take in one window. With no `controls`, the states start again and the parameters are kept."""
        if controls is None or not len(controls) or not self._started:
            self._observers.restart(measurement)
            self._started = True
            return
        before = normalised(self._log_weights)
        scores = self._observers.follow(self._prior.to_physical(self._points), before, controls, measurement)
        power = tempering(self._log_weights, scores, FEWEST * effective_count(before), TRUST)
        self._log_weights += power * scores
        self._log_weights -= np.logaddexp.reduce(self._log_weights)
        after = np.exp(self._log_weights)
        taught = after @ (self._log_weights - np.log(before + 1e-300))
        self.information += 0.3 * (taught - self.information)
        if effective_count(after) < CORE / 2:
            self._renew_core(after)
        self._renew_scouts()

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """The cloud's mean, and the symmetric square root of its covariance."""
        return fit_gaussian(self._points, normalised(self._log_weights))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, uncertain) hypotheses, drawn by weight."""
        return self._points[resample(rng, normalised(self._log_weights), count)]

    def dissenter(self) -> np.ndarray:
        """A hypothesis that expects the robot's full force to do something that the others do not.

        It is returned in standard deviations from the cloud's mean. Draws reach beyond the cloud, because
        evidence such as "nothing slipped" has a sharp edge, which the cloud's jitter wears away.
        """
        centre, spread = self.gaussian()
        offsets = BOLDNESS * self._rng.standard_normal(self._points.shape)
        parameters = self._prior.to_physical(centre + offsets @ spread)
        states = self._observers.states[np.full(len(offsets), np.argmax(self._log_weights))]
        controls = self._full_force * self._rng.choice([-1, 1], self._full_force.shape[1])
        velocities = np.nan_to_num(self._observers.predict(states, parameters, controls)[..., 7:10]).clip(
            -10, 10
        )
        dissent = ((velocities - np.median(velocities, axis=0)) ** 2).sum(axis=(1, 2))
        return offsets[resample(self._rng, normalised(2 * np.log(dissent + 1e-6)), 1)[0]]

    def _renew_core(self, weights: np.ndarray) -> None:
        centre, spread = fit_gaussian(self._points, weights)
        parents = resample(self._rng, weights, CORE)
        offsets = np.sqrt(1 - JITTER**2) * (self._points[parents] - centre)
        offsets += JITTER * self._rng.standard_normal(offsets.shape) @ spread
        # Restoring the moments keeps the luck of the draw from adding up in what is never measured.
        drawn_centre, drawn_spread = fit_gaussian(offsets, np.full(CORE, 1 / CORE))
        centre, spread = _faded(centre, spread)
        self._points[:CORE] = centre + (offsets - drawn_centre) @ np.linalg.solve(drawn_spread, spread)
        self._observers.states[:CORE] = self._observers.states[parents]
        self._log_weights[:CORE] = -np.log(CORE)
        self._log_weights[CORE:] = np.minimum(self._log_weights[CORE:], -np.log(CORE))

    def _renew_scouts(self) -> None:
        """Replace the worse half. Jumps range from a nudge to a fresh draw."""
        count = SCOUTS // 2
        slots = CORE + np.argsort(self._log_weights[CORE:])[:count]
        parents = resample(self._rng, normalised(self._log_weights), count)
        shape = (count, self._points.shape[1])
        jumps = self._rng.random((count, 1)) * (self._rng.random(shape) < 0.6)
        fresh = REACH * self._rng.standard_normal(shape)
        self._points[slots] = np.sqrt(1 - jumps**2) * self._points[parents] + jumps * fresh
        self._observers.states[slots] = self._observers.states[parents]
        self._log_weights[slots] = np.log(HAZARD / count)


def _faded(centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian posterior^RETENTION x prior^(1 - RETENTION).

    Forgetting goes by resamplings and not by the clock, so an object at rest stays known.
    """
    deviations, axes = np.linalg.eigh(spread)
    growth = 1 / (RETENTION + (1 - RETENTION) * deviations**2)
    return axes @ (RETENTION * growth * (centre @ axes)), (axes * deviations * np.sqrt(growth)) @ axes.T
