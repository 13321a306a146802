"""Prior x likelihood of the measurements so far, tracked window by window as a weighted cloud."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import warp as wp

from svdro_warp.belief import resampling, stein
from svdro_warp.belief.draws import new_stream, stratified_draws
from svdro_warp.belief.gaussian import read_gaussian, standard_gaussian
from svdro_warp.belief.priors import Prior
from svdro_warp.estimation.likelihood import FilterBank
from svdro_warp.physics.launches import Step, copy, download, record, upload
from svdro_warp.physics.structs import struct_of
from svdro_warp.scene.model import Scene

# Forgetting keeps a small cloud from collapsing. But while a cup rocks, its friction does not show and would
# be forgotten, so a driven robot that can fail pays for a larger cloud with a longer memory.
# Where forces are planned and nothing can fail, a wrong belief costs little, so one window may teach more.
QUICK = {"core": 128, "retention": 0.8, "hazard": 1e-2, "fewest": 0.3}
THOROUGH = QUICK | {"core": 352, "retention": 0.95, "hazard": 3e-3}
HASTY = QUICK | {"fewest": 0.15}
RESOLUTION = 0.5  # standard deviations; finer differences would add up to false certainty, even at rest
BRAKING = 10.0  # 1/s; without it, a slow slip before a camera would pass for the filter's own drift
BOLDNESS = 2.0  # of the draws that a probe is chosen from, in standard deviations of the cloud


class HypothesisCloud:
    """A particle filter over parameters, in normalised coordinates. It reads nothing back for itself.

    Most hypotheses form the core, which is resampled and jittered as it thins out (Liu and West 2001).
    The rest are jump proposals: points far from the core with almost no weight, which take over if the
    object changes or the core settled in the wrong place.

    Attributes, updated in place:
        gaussian: fitted to the cloud at each measurement. Before the first, the prior.
        information: (1,), the recent mean of each window's KL divergence from the weights before it, in nats.
    """

    def __init__(self, scene: Scene, *, seed: int = 0, device: str = "cpu") -> None:
        self._scene, self._seed, self._device = scene, seed, device
        self._full_effort = np.tile(scene.control_limits, (scene.controller.window, 1))
        can_fail = scene.task and scene.task.failures
        self._settings = (THOROUGH if can_fail else QUICK) if scene.driven else (QUICK if can_fail else HASTY)
        self._count, size = int(self._settings["core"]) + resampling.JUMPS, len(scene.uncertain)
        self.gaussian, self.information = standard_gaussian(size, device), wp.zeros(1, device=device)
        self.prior = Prior(scene.uncertain, device)
        self.score_too(wp.zeros((0, size), dtype=float, device=device), None)

    def score_too(self, others: wp.array, judge: Callable[[np.ndarray], np.ndarray] | None) -> None:
        """Start again, and from now on also score the physical parameter sets `others`, which have no weight.

        `judge` is given their log likelihoods, and returns which of them it has replaced.
        """
        count, size, device = self._count, others.shape[1], self._device
        bank = FilterBank(self._scene, count + len(others), device, resolution=RESOLUTION, braking=BRAKING)
        self._bank, self._others, self._judge = bank, others, judge
        self._other_rows = bank.parameters[count:] if judge else None
        self._cloud = cloud = struct_of(
            resampling.Cloud,
            **self._settings,
            points=wp.zeros((count, size), dtype=float, device=device),
            log_weights=wp.zeros(count, dtype=float, device=device),
            weights=bank.weights[:count],
            parents=bank.parents[:count],
            information=self.information,
            gaussian=self.gaussian,
            stream=new_stream(self._seed, b"cloud", device),
        )
        launch, scratch = partial(record, device=device), _scratch(count, size, device)
        inputs = self.prior.marginals, cloud.points, bank.parameters
        self._to_physical = launch(stein.to_physical, (count, size), *inputs)
        self._first_draws = launch(stratified_draws, 1, cloud.stream, cloud.points)
        self._take_in = launch(resampling.take_in, 1, cloud, bank.scores[:count], scratch)
        self._fit = launch(resampling.fit, 1, cloud)
        self._sampling = cache(self._record_sampling)
        self.reset()

    @property
    def steps_taken(self) -> int:
        return self._bank.steps_taken

    def reset(self) -> None:
        cloud = self._cloud
        self._rng = np.random.default_rng([self._seed, *b"probe"])
        for array in (cloud.stream.taken, self.information, self.gaussian.centre):
            array.zero_()
        upload(self.gaussian.spread, np.eye(len(self.gaussian.centre)))
        self._first_draws()
        cloud.weights.fill_(1 / len(cloud.weights))
        cloud.log_weights.fill_(-np.log(len(cloud.weights)))
        upload(self._bank.parents, np.arange(len(self._bank.parents)))
        self._started = False

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray) -> None:
        """Take in one window. With no `controls`, the states start again and the parameters are kept."""
        bank = self._bank
        if controls is None or not len(controls) or not self._started:
            bank.restart(measurement)
            self._started = True
            self._fit()
            return
        self._to_physical()
        if self._judge is not None:
            copy(self._other_rows, self._others)
        bank.follow(controls, measurement)
        self._take_in()
        self._fit()
        if self._judge is not None:
            # In its own state, a refuted set's load is already falling, and would refute its successor too.
            scores, parents = download(bank.scores)[self._count :], download(bank.parents).copy()
            own = np.where(self._judge(scores), scores.argmax(), np.arange(len(scores)))
            parents[self._count :] = self._count + own
            upload(bank.parents, parents)

    def sample(self, points_out: wp.array) -> None:
        """Fill (count, uncertain) with hypotheses drawn by weight. Pass the same array every time."""
        launch, _ = self._sampling(points_out)
        launch()

    def distinct_hypothesis(self) -> np.ndarray:
        """A hypothesis that expects the robot's full effort to do something that the others do not.

        Draws reach beyond the cloud, because evidence such as "nothing slipped" has a sharp edge, which
        the cloud's jitter wears away.
        """
        centre, spread = read_gaussian(self.gaussian)
        offsets = BOLDNESS * self._rng.standard_normal(self._bank.parameters.shape)
        controls = self._full_effort * self._rng.choice([-1, 1], self._full_effort.shape[1])
        likeliest = int(self._cloud.log_weights.numpy().argmax())
        hypotheses = self.prior.to_physical(centre + offsets @ spread)
        upload(self._bank.parameters, hypotheses)
        ends = self._bank.predict(likeliest, controls)
        velocities = np.nan_to_num(ends[..., 7:10]).clip(-10, 10).astype(float)
        distances = ((velocities - np.median(velocities, axis=0)) ** 2).sum(axis=(1, 2))
        odds = (distances + 1e-6) ** 2
        return self._rng.choice(hypotheses, p=odds / odds.sum())

    def _record_sampling(self, points_out: wp.array) -> tuple[Step, wp.array]:
        indices = wp.zeros(len(points_out), dtype=int, device=self._device)
        return record(resampling.sample, 1, self._cloud, indices, points_out, device=self._device), indices


def _scratch(count: int, size: int, device: str) -> resampling.Scratch:
    zeros = partial(wp.zeros, device=device)
    return struct_of(
        resampling.Scratch,
        tempered=zeros(count),
        offspring=zeros((count - resampling.JUMPS, size)),
        drawn=standard_gaussian(size, device),
        vector=zeros(size),
        jump_parents=zeros(resampling.FRESH_JUMPS, dtype=int),
        jump_slots=zeros(resampling.FRESH_JUMPS, dtype=int),
    )
