"""Print the measured errors of docs/physics.md, as Markdown tables. It needs the `mujoco` extra."""

import argparse
from collections.abc import Iterator

import numpy as np
from pages import Table, add_write_option, publish
from validation import closed_forms, extremes, gradients, pairings, strokes, trees
from validation.rigs import SHAPES, coast, energy

from svdro_warp.physics.startup import start_warp_quietly

Row = tuple[str, ...]
TASKS = ("pusht", "tray_cup", "wine_glass")
FRICTIONS = (0.2, 0.5, 1.0)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%" if 1e-4 <= fraction < 0.995 else f"{fraction:.0e}"


def millimetres(length: float) -> str:
    return f"{1000 * length:.2g} mm" if length < 0.0995 else f"{1000 * length:.0f} mm"


def mechanics() -> Iterator[Row]:
    yield "Experiment", "Error"
    for speed, friction in ((2.0, 0.5), (1.0, 0.4), (1.0, 0.5), (0.5, 0.5)):
        error = closed_forms.stopping_error(speed, friction)
        yield f"Stopping distance of a box from {speed:g} m/s, friction {friction:g}", percent(error)
    creep = max(map(closed_forms.incline_creep, FRICTIONS))
    yield "Creep at 80% of the friction limit, friction 0.2 to 1", f"{millimetres(creep)}/s"
    creeps = ", ".join(millimetres(closed_forms.pushed_creep(count)) + "/s" for count in (1, 2, 4, 16))
    yield "Creep of Push-T's block, pushed with 80% of the limit: 1, 2, 4 and 16 iterations", creeps
    yield (
        "Acceleration at 120% of the friction limit",
        percent(max(map(closed_forms.incline_acceleration_error, FRICTIONS))),
    )
    yield "A sliding ball rolls on at 5/7 of its speed", percent(closed_forms.rolling_error())
    for slowly, how in ((True, "over 1.8 s"), (False, "at once")):
        error = max(closed_forms.tipping_error(height, slowly=slowly) for height in (0.08, 0.125, 0.16))
        yield f"Slope at which a cylinder tips, tilted {how}", percent(error)
    error = max(pairings.momentum_error(*pair) for pair in pairings.FREE_PAIRS)
    yield "Linear and angular momentum in collisions, every pair of shapes", percent(error)
    yield "Angular momentum of a box tumbling at 30 rad/s for 2 s", percent(closed_forms.tumbling_error(30))
    failures, count = extremes.count_non_finite()
    yield f"States or gradients that are not finite, of {count:,} random rollouts", str(failures)
    gains = extremes.energy_gains()
    yield f"Throws that gain the energy of 0.1 mm of height, of {len(gains):,}", str((gains > 1e-4).sum())
    yield "The largest such gain", millimetres(gains.max())


def stacks() -> Iterator[Row]:
    sweeps = (1, 4, 16)
    yield "Three 10 cm cubes, from the bottom", *(f"{count} iterations" for count in sweeps)
    for masses, shift in (
        ((0.5, 0.5, 0.5), 0.0),
        ((0.5, 0.5, 0.5), 0.02),
        ((5, 5, 5), 0.0),
        ((0.1, 1, 10), 0.0),
        ((1, 0.01, 1), 0.02),
    ):
        drifts = [closed_forms.stack_drift(masses, shift=shift, iterations=count) for count in sweeps]
        label = ", ".join(map(str, masses)) + " kg" + (", each 2 cm aside" if shift else "")
        yield label, *(millimetres(drift) if drift < 0.1 else "falls" for drift in drifts)


def contact_generation() -> Iterator[Row]:
    yield "Median / worst, mm", *SHAPES, "plane"
    for first in SHAPES:
        cells = []
        for second in (*SHAPES, "plane"):
            gaps = (
                1000 * np.abs(pairings.resting_gaps(first, second))
                if (first, second) in pairings.PAIRS
                else None
            )
            cells.append("" if gaps is None else f"{np.median(gaps):.1f} / {gaps.max():.1f}")
        yield first, *cells


def against_mujoco() -> Iterator[Row]:
    yield "Scene", "Median", "90th percentile"
    for name in TASKS:
        yield f"`{name}`", *map(percent, np.quantile(strokes.errors_against_mujoco(name), [0.5, 0.9]))


def joints() -> Iterator[Row]:
    yield "Experiment", "Error"
    yield (
        "A cart with a skewed double pendulum, over 0.5 s",
        millimetres(trees.distance_from_mujoco(trees.skewed_pendulum(), 0.5)),
    )
    for ground, where in ((False, "in the air"), (True, "landing on the ground")):
        scenes = (trees.random_tree(k, k + 1, root, ground=ground) for root in trees.ROOTS for k in range(8))
        errors = [trees.distance_from_mujoco(scene, 0.3) for scene in scenes]
        label = f"24 random trees of 1 to 8 joints {where}, over 0.3 s: median, worst"
        yield label, f"{millimetres(np.median(errors))}, {millimetres(max(errors))}"
    scene = trees.skewed_pendulum(dt=0.005)
    states = coast(scene, 60)[0]
    yield (
        "That pendulum left to swing for 60 s at 5 ms: the most that a joint opens",
        millimetres(trees.opening(scene, states)),
    )
    yield (
        "And the most that its energy strays",
        f"{np.abs(energy(scene, states) - energy(scene, states[0])).max():.2f} J",
    )


def gradient_errors() -> Iterator[Row]:
    yield "Scene", "Finite differences, median", "99th percentile", "float32 against float64, median"
    for name in TASKS:
        scene, state, controls = strokes.random_strokes(name, 100)
        slopes = gradients.slopes(scene, gradients.with_all_parameters(scene, state, controls)).values()
        errors = np.concatenate([slope.error[slope.numerical != 0] for slope in slopes])
        single = max(gradients.single_precision_errors(name).values())
        yield f"`{name}`", *(f"{error:.0e}" for error in (*np.quantile(errors, [0.5, 0.99]), single))


def bounce() -> Iterator[Row]:
    yield "Time step", "Closed form", "Mean", "Range"
    for dt in (0.005, 0.001, 0.0001):
        taped, theory = closed_forms.bounce_slopes(dt)
        yield (
            f"{1000 * dt:g} ms",
            f"{theory:.2f}",
            f"{taped.mean():.2f}",
            f"{taped.min():.2f} to {taped.max():.2f}",
        )


TABLES = {
    "closed-forms": mechanics,
    "stacks": stacks,
    "contact-generation": contact_generation,
    "against-mujoco": against_mujoco,
    "joints": joints,
    "gradient-errors": gradient_errors,
    "bounce": bounce,
}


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
