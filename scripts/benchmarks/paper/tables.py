"""The paper's Tables I, II and IV, with our figures beside its own."""

import numpy as np
from matplotlib.axes import Axes

from svdro_warp.experiment.record import Summary
from svdro_warp.experiment.tables import markdown_table, mean_and_deviation, results_table, wilson_interval
from svdro_warp.export import style

from ..study import Cell, Study, section
from .published import COLORS, FROZEN, TABLE_I, TABLE_II, TABLE_IV, TITLES, TRAY

Trials = dict[str, list[Summary]]  # by row of the table
_SECONDS = (1, 2, 5, 10, 20, 50)
NOTE = (
    "*Within* is by final distance, as in the paper; a trial that a failure cut short does not count. "
    "*Success* is within 1 cm for 0.5 s, and the time to goal includes that hold. "
    "Brackets are 95% Wilson intervals, and times are mean ± standard deviation."
)


def main_table(study: Study) -> str:
    results = _main_trials(study)
    with style.figure(study.directory / "main.png", size=(11, 6.6)) as figure:
        for column, (scene, trials) in zip(
            figure.subplots(2, 2, sharey="row").T, results.items(), strict=True
        ):
            _draw_rates(column[0], scene, trials)
            _draw_times(column[1], trials)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    paragraphs = []
    for scene, trials in results.items():
        rows = [_main_row(scene, name, summaries) for name, summaries in trials.items()]
        paragraphs += [f"### {TITLES[scene]}", markdown_table(rows), _paired(trials["svdro"], trials[FROZEN])]
    return section("Success and time to goal (Table I)", *paragraphs, NOTE, "![](main.png)")


def kernel_table(study: Study) -> str:
    cells = {kernel: Cell(TRAY, "svdro", change=("controller.stein.kernel", kernel)) for kernel in TABLE_II}
    study.run(cells.values())
    rows = []
    for kernel, (percent, time) in TABLE_II.items():
        ours = results_table(study.trials(cells[kernel]))[0]
        rows.append(
            {
                "Kernel": f"`{kernel}`",
                "Within 1 cm": ours["Within 1 cm"],
                "Paper, 1 cm": f"{percent}%",
                "Time to goal (s)": ours["Time to goal (s)"],
                "Paper (s)": time,
            }
        )
    return section("The kernel, on the tray (Table II)", markdown_table(rows))


def cycle_time_table(study: Study) -> str:
    results = _main_trials(study)
    rows = []
    for name in COLORS:
        row = {"Method": f"`{name}`"}
        for scene, trials in results.items():
            row[f"{TITLES[scene]} (ms)"] = mean_and_deviation(
                [trial.plan_ms_median for trial in trials[name]]
            )
        row["Rollout steps, tray"] = str(results[TRAY][name][0].rollout_steps_per_plan)
        rows.append({**row, "Paper, RTX 3080 (ms)": TABLE_IV.get(name, "-")})
    note = (
        "A whole `plan` call on one CPU thread: mean ± standard deviation over trials of each one's median."
    )
    return section("Time per cycle (Table IV)", markdown_table(rows), note)


def _main_trials(study: Study) -> dict[str, Trials]:
    def cell(scene: str, name: str) -> Cell:
        frozen = Cell(scene, "svdro", change=("controller.belief", "frozen"))
        return frozen if name == FROZEN else Cell(scene, name)

    study.run(cell(scene, name) for name in COLORS for scene in TITLES)
    return {scene: {name: study.trials(cell(scene, name)) for name in COLORS} for scene in TITLES}


def _main_row(scene: str, name: str, trials: list[Summary]) -> dict[str, str]:
    ours, paper = results_table(trials)[0], TABLE_I[scene].get(name)
    return {
        "Method": f"`{name}`",
        "Within 10 cm": ours["Within 10 cm"],
        "Paper, 10 cm": f"{paper.within_10_cm:.0f}%" if paper else "-",
        "Within 1 cm": ours["Within 1 cm"],
        "Paper, 1 cm": f"{paper.within_1_cm:.0f}%" if paper else "-",
        "Success": f"{sum(trial.success for trial in trials)}/{len(trials)}",
        "Time to goal (s)": ours["Time to goal (s)"],
        "Paper (s)": paper.time if paper else "-",
        "Failures": ours["Failures"],
    }


def _paired(moving: list[Summary], frozen: list[Summary]) -> str:
    """A seed gives both the same truth, noise and first particles, so they are compared seed by seed."""
    pairs = [(a.time_to_goal, b.time_to_goal) for a, b in zip(moving, frozen, strict=True)]
    only_moving = sum(a is not None and b is None for a, b in pairs)
    only_frozen = sum(a is None and b is not None for a, b in pairs)
    text = (
        f"Seeds that only `svdro` solves: {only_moving}; that only its frozen particles solve: {only_frozen}."
    )
    delays = [b - a for a, b in pairs if a is not None and b is not None]
    if len(delays) > 1:
        error = np.std(delays, ddof=1) / np.sqrt(len(delays))
        text += (
            f" On the {len(delays)} that both solve, freezing changes the time to goal by "
            f"{np.mean(delays):+.2f} s, with a standard error of {error:.2f} s."
        )
    return text


def _draw_rates(axes: Axes, scene: str, results: Trials) -> None:
    for column, (name, trials) in enumerate(results.items()):
        ours, paper = results_table(trials)[0], TABLE_I[scene].get(name)
        for side, (heading, alpha) in enumerate((("Within 10 cm", 0.4), ("Within 1 cm", 0.9))):
            x, count = column + 0.36 * (side - 0.5), int(ours[heading].partition("/")[0])
            label = heading.lower() if column == 0 else None
            axes.bar(x, 100 * count / len(trials), 0.34, color=COLORS[name], alpha=alpha, label=label)
            axes.plot([x, x], 100 * np.array(wilson_interval(count, len(trials))), color=style.INK, lw=0.7)
            if paper:
                label = "the paper" if column == side == 0 else None
                axes.plot(x, paper[side], "D", ms=5.5, mfc="white", mec=style.INK, clip_on=False, label=label)
    axes.set(title=TITLES[scene], ylabel="trials (%), with 95% intervals", ylim=(0, 104))
    _name_columns(axes, results)


def _draw_times(axes: Axes, results: Trials) -> None:
    for column, (name, trials) in enumerate(results.items()):
        times = [trial.time_to_goal for trial in trials if trial.time_to_goal is not None]
        x = column + np.linspace(-0.25, 0.25, len(times) + 2)[1:-1]
        axes.plot(x, times, "o", color=COLORS[name], markersize=4, alpha=0.7, mew=0)
        if times:
            axes.plot([column - 0.3, column + 0.3], 2 * [np.mean(times)], color=style.INK)
    axes.set(ylabel="time to goal (s), and its mean", ylim=(1, 55), yscale="log")
    axes.set_yticks(_SECONDS, map(str, _SECONDS))
    axes.minorticks_off()
    _name_columns(axes, results)


def _name_columns(axes: Axes, results: Trials) -> None:
    names = [name.replace(", ", ",\n").replace("_", "_\n") for name in results]
    axes.set_xticks(range(len(names)), names, color=style.INK, size=9)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(visible=False, axis="x")
    axes.label_outer()
    axes.tick_params(labelbottom=True)
