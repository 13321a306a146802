"""Remembers which hypotheses the motion has ruled out.

A load that held under a manoeuvre rules out, with a sharp edge, every hypothesis under which it would have
moved. The few that matter lie far out in the belief's tail, where its fitted Gaussian cannot show an edge.
"""

import numpy as np
import warp as wp

from svdro_warp.belief.cloud import RESOLUTION
from svdro_warp.estimation.likelihood import FilterBank
from svdro_warp.physics.launches import copy, download, upload
from svdro_warp.scene import Scene

EVIDENCE = 6.0  # nats by which a hypothesis must fall behind the typical one
STRAY = 0.5  # standard deviations of the hypotheses; one that moves farther is another hypothesis


class Refutation:
    """A CUSUM test of each of `hypotheses`, (count, uncertain), which may move between measurements.

    Attributes:
        refuted: (count,) booleans.
    """

    def __init__(self, scene: Scene, hypotheses: wp.array) -> None:
        self._hypotheses = hypotheses
        self._bank = FilterBank(scene, len(hypotheses), str(hypotheses.device), resolution=RESOLUTION)
        self.reset()

    @property
    def steps_taken(self) -> int:
        return self._bank.steps_taken

    def reset(self) -> None:
        self._deficits = np.zeros(len(self._hypotheses))
        self._tested = np.zeros(self._hypotheses.shape)
        self.refuted = np.zeros(len(self._deficits), dtype=bool)
        self._started = False

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray, weights: np.ndarray) -> None:
        """Take in one stretch of history. This reads back."""
        if controls is None or not len(controls) or not self._started:
            self._bank.restart(measurement)
            self._started = True
            return
        copy(self._bank.parameters, self._hypotheses)
        upload(self._bank.weights, weights)
        self._bank.follow(controls, measurement)
        scores, now = download(self._bank.scores), download(self._bank.parameters)
        strayed = (np.abs(now - self._tested) > STRAY * now.std(axis=0)).any(axis=1)
        self._deficits[strayed], self.refuted[strayed] = 0.0, False
        self._deficits = np.maximum(self._deficits + np.median(scores) - scores, 0.0)
        self._tested[~self.refuted] = now[~self.refuted]
        self.refuted |= self._deficits > EVIDENCE
