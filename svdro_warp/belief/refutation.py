"""Keeps hypotheses just inside what the motion has ruled out.

A load that held under a manoeuvre rules out, with a sharp edge, every hypothesis under which it would have
moved. The few that matter lie far out in the belief's tail, where its fitted Gaussian cannot show an edge.
Dropping them would leave a gap behind that edge, into which plans would speed up unchecked.
"""

import numpy as np
import warp as wp

from svdro_warp.belief.cloud import RESOLUTION
from svdro_warp.belief.particles import ParticleManager
from svdro_warp.estimation.likelihood import FilterBank
from svdro_warp.physics.launches import copy, download, upload
from svdro_warp.scene import Scene

EVIDENCE = 6.0  # nats by which a hypothesis must fall behind the typical one
RETREAT = 0.95  # of its distance from the belief's centre, which a refuted hypothesis keeps
STRAY = 0.5  # standard deviations of the hypotheses; one that the belief takes farther is another hypothesis


class Refutation:
    """A CUSUM test of each of `draws`, (count, uncertain) and whitened. One that fails moves inward.

    With no `controller.margin` it goes all the way to the centre. A load that has to slide must be taken
    past edges, and holding on to them makes that a tenth slower.

    Attributes:
        points: (count, uncertain), where the hypotheses are now, whitened.
        parameters: (1 + count, uncertain), their mean and then the hypotheses, as of the last `publish`.
    """

    def __init__(self, scene: Scene, manager: ParticleManager, draws: np.ndarray) -> None:
        device = manager.parameters.device
        self._draws, self._places = draws, wp.array(draws, dtype=float, device=device)
        self.parameters, self.publish = manager.mapped(self._places)
        self._hypotheses = self.parameters[1:]
        self._retreat = RETREAT if scene.controller.margin else 0.0
        self._bank = FilterBank(scene, len(draws), str(device), resolution=RESOLUTION)
        self.reset()

    @property
    def steps_taken(self) -> int:
        return self._bank.steps_taken

    def reset(self) -> None:
        self._deficits = np.zeros(len(self._draws))
        self._tested = np.zeros(self._draws.shape)
        self._place(np.ones(len(self._draws)))
        self._started = False

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray, weights: np.ndarray) -> None:
        """Take in one stretch of history. This reads back."""
        if controls is None or not len(controls) or not self._started:
            self._bank.restart(measurement)
            self._started = True
            return
        self.publish()
        copy(self._bank.parameters, self._hypotheses)
        upload(self._bank.weights, weights)
        self._bank.follow(controls, measurement)
        scores, now = download(self._bank.scores), download(self._bank.parameters)
        strayed = (np.abs(now - self._tested) > STRAY * now.std(axis=0)).any(axis=1)
        self._deficits[strayed] = 0.0
        self._deficits = np.maximum(self._deficits + np.median(scores) - scores, 0.0)
        refuted = self._deficits > EVIDENCE
        self._deficits[refuted] = 0.0
        # In its own state the load is already falling, which would refute it again wherever it went.
        upload(self._bank.parents, np.where(refuted, scores.argmax(), np.arange(len(scores))))
        self._place(np.where(strayed, 1.0, self._scales) * np.where(refuted, self._retreat, 1.0))
        anew = refuted | (self._scales == 1)
        self._tested[anew] = download(self._hypotheses)[anew]

    def _place(self, scales: np.ndarray) -> None:
        self._scales, self.points = scales, self._draws * scales[:, None]
        upload(self._places, self.points)
        self.publish()
