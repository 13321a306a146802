"""Rolls one plan out under many hypotheses, and finds how near each comes to the task's failures."""

import math
from typing import Any, NamedTuple

import numpy as np
import warp as wp

from svdro_warp.belief.counterexamples import Counterexamples
from svdro_warp.control.severities import Severities
from svdro_warp.estimation import Estimator
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import download, upload
from svdro_warp.scene.geometry.vectors import unit

FRAME_PERIOD = 0.05  # s between the states that are looked at
AFTERMATH = 0.2  # s beyond the horizon, for what the plan has started to fall
NEAR = 0.5  # the severity from which a body is at its limit
ROCKING, MANY = 0.55, 0.08  # rad/s, and a share of the hypotheses
MEMORY = 1.5  # times the camera's lag, over which a lead along the floor fades


class Verdict(NamedTuple):
    severities: np.ndarray  # (groups, hypotheses): 0 where a wall of cost begins, and 1 at its failure
    soon: np.ndarray  # (hypotheses, bodies, 13): the states of the first frame


class FailureCheck:
    """Each hypothesis starts from a state of its own, and its positions are off by the estimate's error.

    A fragile load would already be rocking under the motion so far, which a late camera has yet to show. So
    each keeps the lead over the typical one that the last plan gave it.

    Attributes:
        starts: (hypotheses, bodies, 13).
    """

    def __init__(
        self, simulator: Simulator, hypotheses: Counterexamples, *, knots: int, span: int, model: Any
    ) -> None:
        scene, count = simulator.scene, len(hypotheses.parameters)
        self.starts = np.array([scene.initial_state()] * count)
        starts = wp.array(self.starts, dtype=float, device=simulator.device)
        plan = wp.zeros((1, knots, len(scene.control_names)), dtype=float, device=simulator.device)
        every, steps = max(round(FRAME_PERIOD / scene.dt), 1), span + round(AFTERMATH / scene.dt)
        inputs = starts, plan, hypotheses.parameters, list(scene.uncertain), np.outer(range(count), [1, 0, 1])
        self._batch = RolloutBatch(simulator, *inputs, every, span=span, steps=steps, model=model)
        self.steps = count * steps
        lag = scene.sensor.delay + max(scene.sensor.noise_of(name).latency for name in scene.body_names)
        self._kept = math.exp(-FRAME_PERIOD / (MEMORY * lag)) if lag else 0.0
        self._draws = np.random.default_rng(0).standard_normal((count, len(scene.bodies), 3))
        self._errors = wp.zeros(self._draws.shape, dtype=float, device=simulator.device)
        self._at_start, self._on_the_way = (
            Severities(scene, paths, self._errors, hypotheses.groups)
            for paths in (starts.reshape((count, 1, *starts.shape[1:])), self._batch.states[:, 1:])
        )
        self.reset()

    @property
    def rocking(self) -> bool:
        """Whether the motion so far has set many hypotheses rocking."""
        fast = np.hypot(self._leads[..., 10], self._leads[..., 11]).max(axis=1) > ROCKING
        return bool(fast.mean() > MANY)

    def reset(self) -> None:
        self._leads = np.zeros_like(self.starts)

    def start_from(self, estimator: Estimator) -> None:
        self.starts = download(estimator.state) + self._leads
        self.starts[..., 3:7] = unit(self.starts[..., 3:7])
        errors = self._draws * estimator.position_errors()
        upload(self._batch.start, self.starts)
        upload(self._errors, errors)
        # Nothing has failed yet. So an error that alone brings a body from afar to its limit is not the true
        # one, and would refuse every plan, even that of standing still.
        plain, moved = self._at_start() > NEAR
        upload(self._errors, errors * ~np.any(moved & ~plain, axis=0).reshape(-1, 1, 1))

    def __call__(self, plan: np.ndarray) -> Verdict:
        """This reads back."""
        upload(self._batch.controls, plan[None])
        self._batch.forward()
        plain, moved = self._on_the_way()
        # Short of a failure the errors are left out: no plan lessens them, so they make no counterexample.
        severities = np.asarray(np.where(moved > 1, moved, plain))
        return Verdict(severities, download(self._batch.states)[:, 1].astype(float))

    def follow(self, verdict: Verdict) -> None:
        """That plan runs. A hypothesis that it fails under has been counted, and starts anew."""
        holds = (verdict.severities <= 1).all(axis=0)
        self.reset()
        if self._kept and holds.any():
            self._leads[holds] = verdict.soon[holds] - np.median(verdict.soon[holds], axis=0)
            self._leads[..., :2] *= self._kept
