"""The paper's Fig. 8: svdro's time on the tray, against the particle count and the horizon."""

import time
from collections.abc import Callable

import numpy as np
from pages import Table
from study import Study

from svdro_warp.experiment.methods import make_controller, with_method
from svdro_warp.export import style
from svdro_warp.scene import Scene

from .convergence import gap_evidence
from .published import TRAY

AXES = {
    "Particles": ("controller.particles", (1, 2, 5, 10, 20, 50, 100)),
    "Horizon (s)": ("controller.horizon", (0.125, 0.25, 0.375, 0.75, 1.5, 3.0)),
}
TIMED = {"Whole cycle": style.BLUE, "Gradient and SVGD step": style.ORANGE}
NOTE = (
    "Medians of {repeats} calls from the first state, with seed 0, on one CPU thread. Rollouts run in SIMD "
    "blocks, so the gradient's time rises in steps with the particle count. The paper reports linear growth "
    "on a CPU, and about 0.077 ms for its gradient step on an RTX 3080."
)


def report(study: Study) -> list[Table]:
    if not study.may_run:
        return []
    repeats, count = (3, 3) if study.quick else (60, None)
    tables = []
    with style.figure(study.directory / "scaling.png", size=(10, 4)) as figure:
        for axes, (label, (key, values)) in zip(figure.subplots(1, 2), AXES.items(), strict=True):
            values = values[:count]
            times = np.array([milliseconds(study.scene(TRAY, (key, value)), repeats) for value in values])
            rows = [{label: name} for name in TIMED]
            for row, series, (name, color) in zip(rows, times.T, TIMED.items(), strict=True):
                row |= {f"{value:g}": f"{ms:.2f} ms" for value, ms in zip(values, series, strict=True)}
                axes.plot(values, series, "o-", color=color, markersize=4, label=name)
            tables.append(
                Table.of(f"paper-scaling-{key.partition('.')[2]}", rows, NOTE.format(repeats=repeats))
            )
            axes.set_xscale("log")
            style.use_log_scale(axes)
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set(
                title=f"Time against {key.partition('.')[2]}",
                xlabel=label.lower(),
                ylabel="ms, on one thread",
            )
        figure.axes[0].legend(loc="upper left")
    tables[-1].figure = study.directory / "scaling.png"
    return tables


def milliseconds(scene: Scene, repeats: int) -> tuple[float, float]:
    """Of a whole `plan` call, and of the belief's update alone."""
    controller, state = make_controller(with_method(scene, "svdro"), seed=0), scene.initial_state()
    evidence = gap_evidence(controller, state)

    def median(call: Callable[[], object]) -> float:
        seconds = []
        for _ in range(repeats):
            started = time.perf_counter()
            call()
            seconds.append(time.perf_counter() - started)
        return 1e3 * float(np.median(seconds))

    return median(lambda: controller.plan(state)), median(lambda: controller.belief.update(evidence))
