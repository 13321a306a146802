"""Many hypotheses to check a plan against, and those among them that break it."""

import numpy as np
import warp as wp

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.draws import corners, stratified_draws
from svdro_warp.belief.priors import Prior, with_plausible_inertias
from svdro_warp.physics.launches import upload
from svdro_warp.scene import Scene

WIDENING = 1.5  # of the prior's spread, so that more draws fall in its tails; weights undo it
CORNER = 2.2  # standard deviations along every axis, at which an eighth of the hypotheses stand
HELD_WINDOWS = 60  # since a counterexample was last near to failing. It limits a plan without coming near
RESOLUTION = 0.25  # of a hypothesis' mean weight: a smaller risk is aimed at by half, and spares no corner
EVIDENCE = 6.0  # nats by which a hypothesis must fall behind the typical one, to be refuted
RETREAT = 0.95  # of its distance from the belief's centre, which a refuted hypothesis keeps
LEARNING = 0.03  # nats per window, above which the belief is a better guide than that edge
# For a load that slides cleanly, the belief's centre can stand for all that is refuted. One that is expected
# to rock could fall before a late camera shows it, so from then on the belief's whole spread is checked.
NEAR = -0.2  # the typical hypothesis' severity at which that begins
BLURRED = 0.016  # rad of noise. Rocking then passes for sliding, so poses tell of nothing but friction


class Counterexamples:
    """Importance samples of the prior. Each stays where it is, until the filters of a `cloud` refute it.

    A failure depends mostly on the parameters of the body that fails. So each such body's parameters are a
    *group* that is weighted by itself, and one parameter set can be the counterexample for several bodies.

    Attributes:
        parameters: (hypotheses, uncertain), in physical units.
        groups: the body of each group.
    """

    def __init__(self, scene: Scene, cloud: HypothesisCloud | None, seed: int, device: str = "cpu") -> None:
        self.groups, self._columns = _groups(scene)
        self._cloud = cloud if isinstance(cloud, HypothesisCloud) else None
        self._is_late = any(scene.sensor.noise_of(name).latency for name in scene.body_names)
        self._frictions = np.array([name.endswith(".friction") for name in scene.uncertain], dtype=bool)
        rng = np.random.default_rng([seed, *b"counterexamples"])
        count, size = scene.controller.hypotheses, len(scene.uncertain)
        # Chance alone would leave the worst corner empty for one seed in ten. Corners have no weight.
        cornered, self._draws = count // 8, np.empty((count, size))
        self._draws[cornered:] = WIDENING * stratified_draws(rng, count - cornered, size)
        for columns in self._columns:
            self._draws[:cornered, columns] = CORNER * corners(cornered, len(columns))
        log_ratios = 0.5 * (WIDENING**-2 - 1) * self._draws**2
        ratios = np.exp([log_ratios[:, columns].sum(axis=1) for columns in self._columns])
        ratios[:, :cornered] = 0.0
        self._weights = ratios / ratios.sum(axis=1, keepdims=True)
        others = [[scene.body_names.index(name)] for name in self.groups[1:]]
        self._bodies = [[k for k in range(len(scene.bodies)) if [k] not in others], *others]
        self._slots = max(scene.controller.particles - 2, (scene.controller.particles + 1) // 2)
        self.parameters = wp.zeros((count, size), dtype=float, device=device)
        self._prior = self._cloud.prior if self._cloud else Prior(with_plausible_inertias(scene).uncertain)
        self._normalised = self._draws.copy()
        if self._cloud is not None:
            self._cloud.score_too(self._normalised, self.refute)
        self.reset()

    def reset(self) -> None:
        self._held: list[dict[int, int]] = [{} for _ in self.groups]  # each hypothesis' windows left
        self._deficits, self._normalised[:] = np.zeros(len(self._draws)), self._draws
        self._is_near = False
        self.begin()
        self._publish()

    def begin(self, noise: float = 0.0) -> None:
        """Call it once in each window, with the camera's noise in radians."""
        self._refutable = self._frictions | (noise < BLURRED)
        self._held = [{k: left - 1 for k, left in held.items() if left > 1} for held in self._held]

    def chance(self, severities: np.ndarray) -> float:
        """Of any failure, from (groups, hypotheses) severities: a failure is above 1."""
        return float(1 - np.prod(1 - np.minimum((self._weights * (severities > 1)).sum(axis=1), 1)))

    def adopt(self, severities: np.ndarray, accepted: float) -> bool:
        """Hold on to the worst hypotheses, past those whose failure is `accepted`.

        Only a severity above 0 counts. Returns whether one that fails is new.
        """
        if self._cloud and self._is_late and not self._is_near and np.median(severities, axis=1).max() > NEAR:
            self._is_near, self._normalised[:] = True, self._cloud.centre + self._draws @ self._cloud.spread
            self._publish()
        moved = False
        for held, weights, severity in zip(self._held, self._weights, severities, strict=True):
            order = np.argsort(-severity, kind="stable")
            spared = _spared(weights[order], accepted / len(self.groups))
            for each in list(held):
                if each in order[:spared] and severity[each] > 1:
                    del held[each]
                elif severity[each] > 0:
                    held[each] = HELD_WINDOWS
            if severity[worst := int(order[spared])] > 0 and worst not in held:
                if len(held) == self._slots:
                    del held[min((left, severity[each], each) for each, left in held.items())[-1]]
                held[worst] = HELD_WINDOWS
                moved |= bool(severity[worst] > 1)
        return moved

    def held(self) -> list[tuple[int, int, list[int], list[int]]]:
        """For each counterexample: the row that it takes, its index, and its group's columns and bodies."""
        groups = zip(self._held, self._columns, self._bodies, strict=True)
        return [
            (row, k, columns, bodies) for held, columns, bodies in groups for row, k in enumerate(held, 1)
        ]

    def refute(self, scores: np.ndarray) -> np.ndarray:
        """A CUSUM test, given each one's log likelihood of a measurement. Returns which have failed it.

        A load that holds still rules out, with a sharp edge, all under which it would have moved. They go
        only a little inward: dropping them would leave a gap at that edge, into which plans would speed up.
        """
        assert self._cloud is not None
        self._deficits = np.maximum(self._deficits + np.median(scores) - scores, 0.0)
        refuted = self._deficits > EVIDENCE
        if refuted.any():
            centre, kept = self._cloud.centre, np.exp(-((self._cloud.information / LEARNING) ** 2))
            inward = RETREAT * (self._normalised[refuted] - centre)
            anew = (self._is_near or not self._refutable.all()) * self._draws[refuted] @ self._cloud.spread
            moved = centre + kept * inward + (1 - kept) * anew
            self._normalised[refuted] = np.where(self._refutable, moved, self._normalised[refuted])
            self._deficits[refuted] = 0.0
            self._publish()
        return refuted

    def _publish(self) -> None:
        upload(self.parameters, self._prior.to_physical(self._normalised))


def _spared(weights: np.ndarray, accepted: float) -> int:
    """How many of the worst hypotheses, which have these weights, may fail."""
    if accepted > RESOLUTION / len(weights):
        # The edge of failure lies anywhere between two hypotheses, so the last within it is held.
        return max(int(np.searchsorted(np.cumsum(weights), accepted, side="right")) - 1, 0)
    return int(np.searchsorted(np.cumsum(np.where(weights > 0, weights, 1.0)), accepted / 2))


def _groups(scene: Scene) -> tuple[list[str], list[list[int]]]:
    """The bodies that can fail and have uncertain parameters, and their columns. The first takes the rest."""
    assert scene.task is not None
    loose = [body.name for body in scene.bodies if body.free and not body.controls]
    failing = sorted(
        {failure.body for failure in scene.task.failures.values()}, key=lambda b: (b not in loose, b)
    )
    pairs = {contact.name: contact.between for contact in scene.contacts}
    columns: dict[str, list[int]] = {} if scene.uncertain else {failing[0]: []}
    for column, name in enumerate(scene.uncertain):
        owner = name.rpartition(".")[0]
        body = next((body for body in failing if body in pairs.get(owner, (owner,))), failing[0])
        columns.setdefault(body, []).append(column)
    groups = sorted(columns, key=failing.index)
    return groups, [columns[body] for body in groups]
