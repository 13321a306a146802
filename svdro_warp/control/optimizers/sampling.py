"""Predictive sampling (Howell et al. 2022), and the round that the other optimizers vary."""

import numpy as np
import warp as wp

from svdro_warp.belief.draws import mixed_seed
from svdro_warp.control.optimizers.protocols import Objective, Propose
from svdro_warp.control.spline import Spline
from svdro_warp.physics.launches import Step, record, upload
from svdro_warp.physics.structs import struct_of

wp.set_module_options({"enable_backward": False})

DEFAULT_NOISE = (0.01, 1.0)
FADE_SHARE = wp.constant(0.15)
NUDGE_SHARE = wp.constant(0.3)


@wp.struct
class Noise:
    """The range of the perturbations' sizes, and how many random streams each candidate has had."""

    seed: int
    smallest: float
    largest: float
    draws: wp.array[int]


@wp.func
def _unit_noise(first: float, second: float) -> float:
    """Zero mean and unit variance from two uniform numbers, at a fraction of the cost of a Gaussian."""
    return (first - second) * wp.sqrt(6.0)


@wp.func
def copy_plan(source: wp.array2d[float], target: wp.array2d[float]) -> None:
    for k in range(source.shape[0]):
        for u in range(source.shape[1]):
            target[k, u] = source[k, u]


@wp.func
def _add_drift(stream: wp.uint32, size: float, correlation: float, knots: wp.array[float]) -> None:
    """Noise that is independent from knot to knot at a correlation of 0, and smooth near 1."""
    rng = wp.uint32(stream)
    fresh = wp.sqrt(1.0 - correlation * correlation)
    offset = _unit_noise(wp.randf(rng), wp.randf(rng))
    for k in range(knots.shape[0]):
        knots[k] = wp.clamp(knots[k] + size * offset, -1.0, 1.0)
        offset = correlation * offset + fresh * _unit_noise(wp.randf(rng), wp.randf(rng))


@wp.func
def _add_nudge(stream: wp.uint32, size: float, knots: wp.array[float]) -> None:
    """Noise with no net impulse: it moves a mass without leaving it moving."""
    rng = wp.uint32(stream)
    last = knots.shape[0] - 1
    before = float(0.0)
    for k in range(last + 1):
        impulse = wp.where(k == last, 0.0, 0.7 * size * _unit_noise(wp.randf(rng), wp.randf(rng)))
        duration = wp.where(k == 0 or k == last, 0.5, 1.0)
        knots[k] = wp.clamp(knots[k] + (impulse - before) / duration, -1.0, 1.0)
        before = impulse


@wp.func
def perturb(noise: Noise, i: int, centre: wp.array2d[float], candidate: wp.array2d[float]) -> None:
    """A drift or a nudge of log-uniform size, or a fade toward zero, on all the controls or on some.

    Large changes find a contact, small ones settle on a goal, and partial ones keep what already works.
    Late knots barely affect the cost, so without fades they wander, and arrive as forces to be undone.
    """
    rng = wp.rand_init(noise.seed, noise.draws[i] * noise.draws.shape[0] + i)
    noise.draws[i] = noise.draws[i] + 1
    kind = wp.randf(rng)
    size = noise.smallest * wp.pow(noise.largest / noise.smallest, wp.randf(rng))
    correlation = wp.clamp(wp.randf(rng, -0.5, 1.5), 0.0, 0.95)
    fade_from = wp.randi(rng, 0, centre.shape[0])
    fade_to = wp.max(wp.randf(rng, -0.5, 1.0), 0.0)
    share = wp.where(wp.randf(rng) < 0.4, 1.0, 0.35)
    always = wp.randi(rng, 0, centre.shape[1])
    copy_plan(centre, candidate)
    for u in range(centre.shape[1]):
        own_stream = wp.rand_init(wp.randi(rng), u)
        if u == always or wp.randf(rng) < share:
            if kind < FADE_SHARE:
                for k in range(fade_from, centre.shape[0]):
                    candidate[k, u] = fade_to * centre[k, u]
            elif kind < FADE_SHARE + NUDGE_SHARE:
                _add_nudge(own_stream, size, candidate[:, u])
            else:
                _add_drift(own_stream, size, correlation, candidate[:, u])


@wp.func
def best_candidate(values: wp.array[float]) -> int:
    """The first of the lowest finite values. With none, the incumbent."""
    best = int(0)
    lowest = float(wp.inf)
    for i in range(values.shape[0]):
        if wp.isfinite(values[i]) and values[i] < lowest:
            best = i
            lowest = values[i]
    return best


@wp.kernel
def _sample(noise: Noise, plan: wp.array2d[float], candidates: wp.array3d[float]) -> None:
    i = wp.tid()
    if i == 0:
        copy_plan(plan, candidates[0])
    else:
        perturb(noise, i, plan, candidates[i])


@wp.kernel
def _confine(entries: wp.array[float]) -> None:
    i = wp.tid()
    entries[i] = wp.where(wp.isnan(entries[i]), 0.0, wp.clamp(entries[i], -1.0, 1.0))


@wp.kernel
def _adopt_best(candidates: wp.array3d[float], values: wp.array[float], plan: wp.array2d[float]) -> None:
    copy_plan(candidates[best_candidate(values)], plan)


class PredictiveSampling:
    """Perturb the plan and keep the best candidate.

    `noise` is the smallest and largest standard deviation of a perturbation, as fractions of the controls'
    limits. `propose` is called between sampling and evaluation. Other optimizers vary `_sample`, which
    fills the candidates, and `_update`, which reads their values.
    """

    _KEEPS_ONLY_THE_BEST = True  # and so can do without the values of the others

    def __init__(
        self,
        objective: Objective,
        spline: Spline,
        *,
        seed: int,
        noise: tuple[float, float] = DEFAULT_NOISE,
        propose: Propose | None = None,
    ) -> None:
        samples, knots, controls = objective.candidates.shape
        self._objective, self._spline, self._propose, self._samples = objective, spline, propose, samples
        self.plan, draws = self._zeros(knots, controls), self._zeros(samples, dtype=int)
        seed, (smallest, largest) = mixed_seed(seed, b"noise"), noise
        self._noise = struct_of(Noise, seed=seed, smallest=smallest, largest=largest, draws=draws)
        candidates = objective.candidates
        self._draw = self._record(_sample, samples, self._noise, self.plan, candidates)
        self._confine = self._record(_confine, candidates.size, candidates.flatten())
        self._adopt_best = self._record(_adopt_best, 1, candidates, objective.values, self.plan)

    def reset(self, initial: np.ndarray | None = None) -> None:
        upload(self.plan, 0.0 if initial is None else np.clip(initial, -1.0, 1.0))
        self._noise.draws.zero_()

    def shift(self, steps: int) -> None:
        self._spline.shift(self.plan, steps)

    def improve(self) -> None:
        self._sample()
        if self._propose is not None:
            self._propose(self.plan, self._objective.candidates)
            self._confine()
        races = self._KEEPS_ONLY_THE_BEST and hasattr(self._objective, "find_best")
        getattr(self._objective, "find_best" if races else "evaluate")()
        self._update()

    def _sample(self) -> None:
        self._draw()

    def _update(self) -> None:
        self._adopt_best()

    def _zeros(self, *shape: int, dtype: type = float) -> wp.array:
        return wp.zeros(shape, dtype=dtype, device=self._objective.candidates.device)

    def _record(self, kernel: wp.Kernel, dim: int | tuple[int, ...], *inputs: object) -> Step:
        return record(kernel, dim, *inputs, device=self.plan.device)
