"""Many hypotheses to check a plan against, and particles that go to those which break it."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from svdro_warp.belief.particles import ParticleManager
from svdro_warp.belief.refutation import Refutation
from svdro_warp.belief.stein import FARTHEST
from svdro_warp.scene import Scene

WIDENING = 1.5  # of the belief's spread, so that a few draws reach its rare corners; weights undo it
HELD_WINDOWS = 12  # for which a particle stays on a counterexample that the plan no longer comes near


@dataclass
class _Held:
    hypothesis: int
    windows_left: int = HELD_WINDOWS


class Counterexamples:
    """Importance samples of the belief, which follow it as it learns.

    A failure depends mostly on the parameters of the body that fails. So each such body's parameters are a
    *group* that is weighted by itself, and one particle can be the counterexample for several bodies.

    Attributes:
        parameters: (1 + hypotheses, uncertain), their mean and then the hypotheses, as of the last `publish`.
        groups: the body of each group.
    """

    def __init__(self, scene: Scene, manager: ParticleManager, seed: int) -> None:
        self._manager = manager
        self.groups, self._columns = _groups(scene)
        rng = np.random.default_rng([seed, *b"counterexamples"])
        count = scene.controller.hypotheses
        slices = rng.permuted(np.tile(np.arange(count), (manager.size, 1)), axis=1).T
        shares = (slices + rng.uniform(0.01, 0.99, slices.shape)) / count
        draws = np.vectorize(NormalDist().inv_cdf, otypes=[float])(shares)
        points = np.clip(WIDENING * draws, -FARTHEST, FARTHEST)
        log_ratios = 0.5 * (draws**2 - points**2)
        ratios = np.exp([log_ratios[:, columns].sum(axis=1) for columns in self._columns])
        self._weights = ratios / ratios.sum(axis=1, keepdims=True)
        self._refutation = Refutation(scene, manager, points)
        self.parameters, self.publish = self._refutation.parameters, self._refutation.publish
        self._slots = max(manager.count - 2, (manager.count + 1) // 2)  # the others stay with SVGD alone
        self.reset()

    @property
    def steps_taken(self) -> int:
        return self._refutation.steps_taken

    def reset(self) -> None:
        self._held: list[dict[int, _Held]] = [{} for _ in self.groups]  # by particle
        self._refutation.reset()

    def observe(self, controls: np.ndarray | None, measurement: np.ndarray) -> None:
        """Draw in the hypotheses that a stretch of history rules out."""
        self._refutation.observe(controls, measurement, self._weights[0])

    def chance(self, severities: np.ndarray) -> float:
        """Of any failure, from (groups, hypotheses) severities: a failure is above 1."""
        return float(1 - np.prod(1 - np.minimum((self._weights * (severities > 1)).sum(axis=1), 1)))

    def adopt(self, severities: np.ndarray, accepted: float) -> bool:
        """Move particles to the worst hypotheses, past those whose failure is `accepted`.

        Only a severity above 0 counts. Returns whether a particle went to a new one.
        """
        moved = False
        for held, weights, severity in zip(self._held, self._weights, severities, strict=True):
            order = np.argsort(-severity, kind="stable")
            spared = np.searchsorted(np.cumsum(weights[order]), accepted / len(self.groups), side="right")
            for slot, each in list(held.items()):
                if each.hypothesis in order[:spared] and severity[each.hypothesis] > 1:  # accepted to fail
                    del held[slot]
                elif severity[each.hypothesis] > 0:
                    each.windows_left = HELD_WINDOWS
            worst = int(order[min(int(spared), len(order) - 1)])
            if severity[worst] > 0 and all(each.hypothesis != worst for each in held.values()):
                held[self._least_needed(held, severity)] = _Held(worst)
                moved = True
        if moved:
            self.hold()
        return moved

    def count_window(self) -> None:
        for held in self._held:
            for slot, each in list(held.items()):
                each.windows_left -= 1
                if each.windows_left == 0:
                    del held[slot]

    def hold(self) -> None:
        """Put the particles that are on counterexamples back there."""
        points = np.full((self._manager.count, self._manager.size), np.nan)
        for held, columns in zip(self._held, self._columns, strict=True):
            for slot, each in held.items():
                points[slot, columns] = self._refutation.points[each.hypothesis, columns]
        if any(self._held):
            self._manager.place(points)

    def _least_needed(self, held: dict[int, _Held], severity: np.ndarray) -> int:
        free = [slot for slot in range(self._slots) if slot not in held]
        return (
            free[0] if free else min(held, key=lambda k: (held[k].windows_left, severity[held[k].hypothesis]))
        )


def _groups(scene: Scene) -> tuple[list[str], list[list[int]]]:
    """The bodies that can fail and have uncertain parameters, and their columns. The first takes the rest."""
    assert scene.task is not None
    loose = [body.name for body in scene.bodies if body.free and not body.controls]
    failing = sorted(
        {failure.body for failure in scene.task.failures.values()}, key=lambda b: (b not in loose, b)
    )
    pairs = {contact.name: contact.between for contact in scene.contacts}
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(scene.uncertain):
        owner = name.rpartition(".")[0]
        body = next((body for body in failing if body in pairs.get(owner, (owner,))), failing[0])
        columns.setdefault(body, []).append(column)
    groups = sorted(columns, key=failing.index)
    return groups, [columns[body] for body in groups]
