import csv
from dataclasses import replace

import pytest
from scipy.stats import binomtest

from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.sweeps.tables import (
    results_table,
    step_counts,
    wilson_interval,
    write_table,
    write_trials_csv,
)

WON = Summary("scene", "mpc", "warp", 0, True, "reached", 2.0, 2.0, 1, 1, 0.005, 0.01, 1.0, 3.0, 100)
LOST = replace(WON, success=False, outcome="tipped", time_to_goal=None, goals_reached=0, position_error=0.05)


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (0, 32), (30, 32), (32, 32), (5, 9)])
def test_wilson_interval_agrees_with_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected), abs=1e-6)


def test_the_table_counts_by_final_distance_and_times_only_successes():
    trials = [WON, replace(WON, time_to_goal=4.0), replace(LOST, outcome="time_limit"), LOST]
    (row,) = results_table(trials)
    assert [row[key].split()[0] for key in ("Success", "Within 10 cm", "Within 1 cm")] == [
        "2/4",
        "3/4",
        "2/4",
    ]
    assert (row["Time to goal (s)"], row["Failures"]) == ("3.00 ± 1.41", "1 time_limit, 1 tipped")


def test_a_repeating_task_is_scored_by_placements():
    (row,) = results_table([replace(WON, goals_reached=4, goals_attempted=5), LOST], repeating=True)
    assert row["Placements"].startswith("4/6") and row["Time per placement (s)"] == "0.50"


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", " =x", 'a,"b"\nc', "würfel|杯"])
def test_names_stay_text(tmp_path, name):
    trials = [replace(LOST, scene=name, outcome=name)]
    write_trials_csv(trials, tmp_path / "trials.csv")
    with open(tmp_path / "trials.csv", encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["outcome"].removeprefix("'") == name and row["outcome"].lstrip()[0] not in "=+-@"
    assert (row["success"], row["time_to_goal"], row["format"]) == ("false", "", "1")

    write_table(trials, tmp_path / "table.md")
    lines = [line for line in (tmp_path / "table.md").read_text("utf-8").splitlines() if line.startswith("|")]
    assert len(lines) == 3 and len({line.replace("\\|", "").count("|") for line in lines}) == 1


def test_the_steps_of_a_plan_are_split_by_use():
    counted = replace(WON, check_steps_per_plan=30, filter_steps_per_plan=8, hypothesis_steps_per_plan=1200)
    assert step_counts([counted, replace(counted, rollout_steps_per_plan=200)]) == "120 + 30 + 8 + 1,200"
    assert step_counts([WON]) == "100 + ? + ? + ?"  # as stored by 0.1.0
