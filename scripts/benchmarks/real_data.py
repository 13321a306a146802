"""Print how well this engine and MuJoCo predict real tosses and pushes. It needs the `mujoco` extra.

    python scripts/benchmarks/real_data.py FOLDER          # the odd recordings, at the settings below
    python scripts/benchmarks/real_data.py FOLDER --fit    # first fit those settings again, on the even ones

FOLDER holds cube_tosses.npz and triangle_pushes.npz; docs/physics.md says where they come from.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pages import Table, add_write_option, publish
from scipy.optimize import minimize
from validation import pushes
from validation.tosses import Tosses

FILES = ("cube_tosses.npz", "triangle_pushes.npz")
EVEN, ODD = 0, 1
EVALUATIONS = 25  # for each fitted number


@dataclass(frozen=True)
class Entry:
    label: str
    engine: str
    fitted: dict[str, float]  # on the even recordings
    fixed: dict[str, Any]


ON_CORNERS = {"pressure_spread": 1.0}
TOSSES = (
    Entry("Ours, default settings", "ours", {"friction": 0.175}, {"dt": 0.005}),
    Entry("Ours, with restitution", "ours", {"friction": 0.174, "restitution": 0.054}, {"dt": 0.005}),
    Entry(
        "Ours, contact fitted",
        "ours",
        {"friction": 0.18, "stiffness": 36_600, "damping": 30.7},
        {"dt": 1 / 740, **ON_CORNERS},
    ),
    Entry(
        "MuJoCo, contact fitted",
        "mujoco",
        {"friction": 0.1789, "stiffness": 3370, "damping": 485},
        {"dt": 1 / 1480},
    ),
)
FINGER = {"friction": 0.46}
PUSHES = (
    Entry("Ours, default settings", "ours", FINGER, {}),
    Entry("Ours, 1 sweep", "ours", FINGER, {"iterations": 1}),
    Entry("Ours, 1 sweep of 10 ms", "ours", FINGER, {"iterations": 1, "dt": 0.01}),
    Entry("Ours, 2 sweeps of 10 ms", "ours", FINGER, {"iterations": 2, "dt": 0.01}),
    Entry("Ours, load on the corners", "ours", FINGER, {"floor": ON_CORNERS}),
    Entry("MuJoCo", "mujoco", {"friction": 0.5}, {}),
)

Errors = Callable[..., tuple[float, ...]]  # of an engine's settings; a position's and an angle's come first


def fit(errors: Errors, start: dict[str, float]) -> dict[str, float]:
    """The settings with the least product of the two errors, by Nelder-Mead on their logarithms."""

    def settings(logarithms: np.ndarray) -> dict[str, float]:
        return {
            name: float(f"{value * np.exp(x):.3g}")
            for (name, value), x in zip(start.items(), logarithms, strict=True)
        }

    strides = [0.05 if name == "friction" else 0.4 for name in start]
    options = {"maxfev": EVALUATIONS * len(start), "xatol": 0.005, "fatol": np.inf}
    options["initial_simplex"] = np.vstack([np.zeros(len(start)), np.diag(strides)])
    found = minimize(
        lambda x: np.prod(errors(**settings(x))[:2]),
        np.zeros(len(start)),
        method="Nelder-Mead",
        options=options,
    )
    return settings(found.x)


def toss_errors(folder: Path, entry: Entry, half: int) -> Errors:
    tosses = Tosses(folder, half)
    return partial(tosses.errors, getattr(tosses, entry.engine), **entry.fixed)


def push_errors(folder: Path, entry: Entry, half: int) -> Errors:
    return partial(
        pushes.errors, pushes.read_groups(folder, half), getattr(pushes, entry.engine), **entry.fixed
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fit", action="store_true", help="fit each row on the even recordings first")
    add_write_option(parser)
    arguments = parser.parse_args()
    if missing := [name for name in FILES if not (arguments.folder / name).is_file()]:
        parser.error(
            f"{arguments.folder} lacks {' and '.join(missing)}. See 'Real recordings' in docs/physics.md."
        )
    for title, entries, errors_of, columns in (
        ("Tosses", TOSSES, toss_errors, ("Position, % of width", "Rotation, °")),
        ("Pushes", PUSHES, push_errors, ("Position, mm", "Yaw, °", "Flat faces' turn / real")),
    ):
        rows = []
        for entry in entries:
            fitted = (
                fit(errors_of(arguments.folder, entry, EVEN), entry.fitted) if arguments.fit else entry.fitted
            )
            errors = (f"{error:.2f}" for error in errors_of(arguments.folder, entry, ODD)(**fitted))
            settings = ", ".join(f"{name} {value:g}" for name, value in fitted.items())
            rows.append({title: entry.label, **dict(zip(columns, errors, strict=True)), "Fitted": settings})
        publish(Table.of(f"real-{title.lower()}", rows), arguments.write)


if __name__ == "__main__":
    main()
