"""Print the measured errors of docs/physics.md, as Markdown tables. It needs the `mujoco` extra."""

import argparse
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from pages import Table, add_write_option, publish
from validation import closed_forms, extremes, gradients, pairings, strokes, trees

from svdro_warp.physics.startup import start_warp_quietly

Row = tuple[str, ...]
TASKS = ("pusht", "tray_cup", "wine_glass")
FRICTIONS = (0.2, 0.5, 1.0)
STACKS = (((0.5, 0.5, 0.5), 0.02), ((5, 5, 5), 0.0), ((0.1, 1, 10), 0.0), ((1, 0.01, 1), 0.02))  # kg, m aside


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%" if 1e-4 <= fraction < 0.995 else f"{fraction:.0e}"


def millimetres(length: float) -> str:
    return f"{1000 * length:.2g} mm" if length < 0.0995 else f"{1000 * length:.0f} mm"


def mechanics() -> Iterator[Row]:
    yield "Experiment", "Error"
    stops = ", ".join(percent(closed_forms.stopping_error(speed, 0.5)) for speed in (2.0, 0.5))
    yield "Stopping distance of a box from 2 and 0.5 m/s", stops
    creeps = [*map(closed_forms.incline_creep, FRICTIONS), *map(closed_forms.pushed_creep, (1, 16))]
    yield "Creep at 80% of the friction limit", f"{millimetres(max(creeps))}/s"
    slides = map(closed_forms.incline_acceleration_error, FRICTIONS)
    yield "Acceleration at 120% of it", percent(max(slides))
    tips = (
        max(closed_forms.tipping_error(height, slowly=slowly) for height in (0.08, 0.125, 0.16))
        for slowly in (True, False)
    )
    yield "Slope at which a cylinder tips: tilted slowly, at once", ", ".join(map(percent, tips))
    yield (
        "Momentum in collisions",
        percent(max(pairings.momentum_error(*pair) for pair in pairings.FREE_PAIRS)),
    )
    drifts = (closed_forms.stack_drift(masses, shift=shift, iterations=1) for masses, shift in STACKS)
    yield (
        "Drift of three stacked cubes in 10 s, at one sweep and mass ratios to 100",
        millimetres(max(drifts)),
    )
    gaps = np.abs(np.concatenate([pairings.resting_gaps(*pair) for pair in pairings.PAIRS]))
    yield "Gap at rest between 10 cm shapes in random poses: median, worst", _median_and_worst(gaps)
    failures, count = extremes.count_non_finite()
    yield f"States or gradients that are not finite, in {count:,} random rollouts", str(failures)
    gains = extremes.energy_gains()
    gained = f"{(gains > 1e-4).sum()}" + f", by {millimetres(gains.max())}" * bool(gains.max() > 1e-4)
    yield f"Throws that gain the energy of 0.1 mm of height, in {len(gains):,}", gained
    for ground, where in ((False, "in the air"), (True, "landing")):
        scenes = (trees.random_tree(k, k + 1, root, ground=ground) for root in trees.ROOTS for k in range(8))
        errors = [trees.distance_from_mujoco(scene, 0.3) for scene in scenes]
        yield f"Random trees of joints {where}, against MuJoCo: median, worst", _median_and_worst(errors)


def _median_and_worst(lengths: ArrayLike) -> str:
    return ", ".join(map(millimetres, np.quantile(np.asarray(lengths), [0.5, 1])))


def pushes() -> Iterator[Row]:
    yield "Scene", "Position", "Gradient", "Gradient in float32"
    for name in TASKS:
        scene, state, controls = strokes.random_strokes(name, 100)
        slopes = gradients.slopes(scene, gradients.with_all_parameters(scene, state, controls)).values()
        errors = np.concatenate([slope.error[slope.numerical != 0] for slope in slopes])
        yield (
            f"`{name}`",
            ", ".join(map(percent, np.quantile(strokes.errors_against_mujoco(name), [0.5, 0.9]))),
            ", ".join(f"{error:.0e}" for error in np.quantile(errors, [0.5, 0.99])),
            f"{max(gradients.single_precision_errors(name).values()):.0e}",
        )


TABLES = {"mechanics": mechanics, "strokes": pushes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES), help="default: all")
    add_write_option(parser)
    options = parser.parse_args()
    start_warp_quietly()
    for name in options.only:
        head, *rows = TABLES[name]()
        publish(Table(name, head, list(rows)), options.write)


if __name__ == "__main__":
    main()
