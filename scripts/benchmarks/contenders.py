"""The settings at which the methods are compared: as the paper runs each, and at its best."""

from typing import Any, NamedTuple

from study import DUAL, Cell

from svdro_warp.experiment.methods import ORACLE

TEMPERATURE, RADIUS = "controller.temperature", "controller.epsilon"
_NARROWED = ("controller.narrow_inertia", True)
_MEASURING = (*_NARROWED, "controller.belief", "reweighted")  # which probes too
_UNRACED = ("controller.race", False)  # a race picks particles by the last plan, and these are drawn anew


class Contender(NamedTuple):
    method: str
    change: tuple[Any, ...] = ()

    def cell(self, scene: str, plant: str = "warp", more: tuple[Any, ...] = ()) -> Cell:
        return Cell(scene, self.method, plant, (*self.change, *more))


class Tuning(NamedTuple):
    """`parts` are all of ours that it can use. `success.py --only tuning` chose `best` of `values`."""

    parts: tuple[Any, ...]
    key: str
    values: tuple[float, ...]
    best: float


# The paper gives no temperature and no radius. At these, MPPI averages several candidates, and of five
# particles DRO may put two thirds of its weight on the worst.
AS_PUBLISHED = {
    "svdro": Contender("svdro"),
    "dust": Contender("dust", (TEMPERATURE, 0.3)),
    "emppi": Contender("emppi", (TEMPERATURE, 0.3)),
    "mpc": Contender("mpc"),
    "dro": Contender("dro", (*_UNRACED, RADIUS, 0.5)),
}
TUNINGS = {
    "svdro": Tuning(_NARROWED, "controller.stein.gap_weight", (0.25, 1, 4), 1),
    "dust": Tuning(_NARROWED, TEMPERATURE, (0.1, 0.3, 1), 0.1),
    "emppi": Tuning(_MEASURING, TEMPERATURE, (0.1, 0.3, 1), 0.1),
    "dro": Tuning((*_MEASURING, *_UNRACED), RADIUS, (0.02, 0.1, 0.5), 0.02),
}


def tuned(method: str, value: float | None = None) -> Contender:
    tuning = TUNINGS[method]
    return Contender(method, (*tuning.parts, tuning.key, tuning.best if value is None else value))


CONTENDERS = {
    **AS_PUBLISHED,
    **{f"{method}, tuned": tuned(method) for method in TUNINGS},
    DUAL: Contender(DUAL),
    ORACLE: Contender(ORACLE),
}


def shown(label: str) -> str:
    """As Markdown, with the method's name as code."""
    method, comma, rest = label.partition(",")
    return f"`{method}`{comma}{rest}"
