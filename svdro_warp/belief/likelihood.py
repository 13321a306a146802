"""Prior x likelihood of the measurements so far, tracked window by window as a weighted cloud."""

from functools import cache, partial

import numpy as np
import warp as wp

from svdro_warp.belief import renewal
from svdro_warp.belief.draws import new_stream, stratified_draws
from svdro_warp.belief.gaussian import read_gaussian, standard_gaussian
from svdro_warp.belief.launching import Step, record, upload
from svdro_warp.belief.observers import Observers
from svdro_warp.physics.tables import struct_of
from svdro_warp.scene.model import Scene

HYPOTHESES = renewal.CORE + renewal.SCOUTS
RESOLUTION = 0.5  # standard deviations; finer differences would add up to false certainty, even at rest
BOLDNESS = 2.0  # of the draws that a probe is chosen from, in standard deviations of the cloud


class HypothesisCloud:
    """A particle filter over parameters, in normalised coordinates. Only `dissenter` reads anything back.

    Most hypotheses form the core, which is resampled and jittered as it thins out (Liu and West 2001).
    The rest are scouts: jumps away from the core with almost no weight, which take over if the object
    changes or the core settled in the wrong place.

    Attributes, updated in place:
        gaussian: fitted to the cloud at each measurement. Before the first, the prior.
        information: (1,), the recent mean of each window's KL divergence from the weights before it, in nats.
    """

    def __init__(self, scene: Scene, *, seed: int = 0, device: str = "cpu") -> None:
        self._seed, self._device = seed, device
        self._full_force = np.tile(scene.control_limits, (scene.controller.window, 1))
        self._observers = observers = Observers(scene, HYPOTHESES, device, resolution=RESOLUTION)
        size = len(scene.uncertain)
        self.gaussian, self.information = standard_gaussian(size, device), wp.zeros(1, device=device)
        self._cloud = cloud = struct_of(
            renewal.Cloud,
            points=observers.points,
            log_weights=wp.zeros_like(observers.weights),
            weights=observers.weights,
            parents=observers.parents,
            information=self.information,
            gaussian=self.gaussian,
            stream=new_stream(seed, b"cloud", device),
        )
        self._scratch = _scratch(size, device)
        self._take_in = record(renewal.take_in, 1, cloud, observers.scores, self._scratch, device=device)
        self._fit = record(renewal.fit, 1, cloud, device=device)
        self._sampling = cache(self._record_sampling)
        self.reset()

    def reset(self) -> None:
        cloud = self._cloud
        self._rng = np.random.default_rng([self._seed, *b"dissenter"])
        for array in (cloud.stream.taken, self.information, self.gaussian.centre):
            array.zero_()
        upload(self.gaussian.spread, np.eye(len(self.gaussian.centre)))
        wp.launch(stratified_draws, 1, [cloud.stream, cloud.points], device=self._device)
        cloud.weights.fill_(1 / HYPOTHESES)
        cloud.log_weights.fill_(-np.log(HYPOTHESES))
        self._started = False

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray) -> None:
        """Take in one window. With no `controls`, the states start again and the parameters are kept."""
        if controls is None or not len(controls) or not self._started:
            self._observers.restart(measurement)
            self._started = True
        else:
            self._observers.follow(controls, measurement)
            self._take_in()
        self._fit()

    def sample(self, points_out: wp.array) -> None:
        """Fill (count, uncertain) with hypotheses drawn by weight. Pass the same array every time."""
        launch, _ = self._sampling(points_out)
        launch()

    def dissenter(self) -> np.ndarray:
        """A hypothesis that expects the robot's full force to do something that the others do not.

        It is returned in standard deviations from the cloud's mean. Draws reach beyond the cloud, because
        evidence such as "nothing slipped" has a sharp edge, which the cloud's jitter wears away.
        """
        centre, spread = read_gaussian(self.gaussian)
        offsets = BOLDNESS * self._rng.standard_normal(self._cloud.points.shape)
        controls = self._full_force * self._rng.choice([-1, 1], self._full_force.shape[1])
        likeliest = int(self._cloud.log_weights.numpy().argmax())
        ends = self._observers.predict(likeliest, centre + offsets @ spread, controls)
        velocities = np.nan_to_num(ends[..., 7:10]).clip(-10, 10).astype(float)
        dissent = ((velocities - np.median(velocities, axis=0)) ** 2).sum(axis=(1, 2))
        odds = (dissent + 1e-6) ** 2
        return self._rng.choice(offsets, p=odds / odds.sum())

    def _record_sampling(self, points_out: wp.array) -> tuple[Step, wp.array]:
        indices = wp.zeros(len(points_out), dtype=int, device=self._device)
        return record(renewal.sample, 1, self._cloud, indices, points_out, device=self._device), indices


def _scratch(size: int, device: str) -> renewal.Scratch:
    zeros = partial(wp.zeros, device=device)
    return struct_of(
        renewal.Scratch,
        tempered=zeros(HYPOTHESES),
        offspring=zeros((renewal.CORE, size)),
        drawn=standard_gaussian(size, device),
        vector=zeros(size),
        scout_parents=zeros(renewal.RENEWED_SCOUTS, dtype=int),
        scout_slots=zeros(renewal.RENEWED_SCOUTS, dtype=int),
    )
