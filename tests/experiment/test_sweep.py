import multiprocessing
import subprocess
import sys
import time
from dataclasses import replace

import psutil
import pytest
from distributed import LocalCluster

from svdro_warp.experiment.results.files import ResultsError
from svdro_warp.experiment.sweeps import workers
from svdro_warp.experiment.sweeps.run import run_sweep
from svdro_warp.experiment.sweeps.store import Sweep, load_sweep
from svdro_warp.experiment.trial import summarise_trial

METHODS, SEEDS = ["mpc", "svdro"], range(6)


def untimed(summaries):
    return [replace(summary, plan_ms_median=0, plan_ms_p99=0) for summary in summaries]


def saved(directory):
    return {path.name: path.read_bytes() for path in (directory / "trials").glob("[!.]*")}


@pytest.fixture(scope="module")
def expected(puck):
    return untimed(summarise_trial(puck(), method=method, seed=seed) for method in METHODS for seed in SEEDS)


def test_a_local_sweep_survives_the_death_of_a_worker(puck, expected, tmp_path):
    ended, others = [], set(multiprocessing.active_children())

    def kill_a_worker(summary):
        if not ended:
            (set(multiprocessing.active_children()) - others).pop().kill()
        ended.append(summary)

    summaries = run_sweep(puck(), METHODS, SEEDS, directory=tmp_path, workers=2, on_trial=kill_a_worker)
    assert untimed(summaries) == expected == untimed(load_sweep(tmp_path))
    assert len(ended) == len(expected) and set(multiprocessing.active_children()) == others


@pytest.mark.parametrize(
    ("device", "asked", "started"), [("cpu", None, 6), ("cuda:0", None, 1), ("cuda", 3, 3)]
)
def test_a_gpu_gets_one_process_unless_more_are_asked_for(puck, monkeypatch, device, asked, started):
    def pool(count, *_):
        raise InterruptedError(count)

    monkeypatch.setattr(workers, "available_cores", lambda: 6)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    with pytest.raises(InterruptedError, match=f"^{started}$"):
        next(workers.run_locally([(Sweep(puck(), ["mpc"], [0], device=device), "mpc", 0)] * 8, asked))


def test_two_dask_workers_match_a_local_sweep_even_if_one_is_killed(puck, expected, tmp_path):
    local_only = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local_only) as cluster:
        address, ended = cluster.scheduler_address, []
        assert untimed(run_sweep(puck(), METHODS, SEEDS, scheduler=address)) == expected

        def kill_a_worker(summary):
            if not ended:
                psutil.Process(cluster.workers[0].pid).kill()
            ended.append(summary)

        run_sweep(puck(), METHODS, SEEDS, directory=tmp_path, scheduler=address, on_trial=kill_a_worker)
    assert untimed(load_sweep(tmp_path)) == expected and len(ended) == len(expected)


def test_a_killed_sweep_resumes_without_loss_or_repeats(puck, puck_file, expected, tmp_path):
    options = ["--methods", ",".join(METHODS), "--trials", "1000", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "svdro_warp", "bench", puck_file, *options]) as sweep:
        try:
            while len(saved(tmp_path)) < 2 and sweep.poll() is None:
                time.sleep(0.002)
            workers = psutil.Process(sweep.pid).children()
        finally:
            sweep.kill()
    before = saved(tmp_path)
    for worker in workers:
        wait_for_end(worker)

    assert untimed(run_sweep(puck(), METHODS, SEEDS, directory=tmp_path, workers=1)) == expected
    assert len(before) >= 2 and before.items() <= saved(tmp_path).items()  # with their own timings: not rerun
    trials = [(summary.method, summary.seed) for summary in load_sweep(tmp_path)]
    assert len(trials) == len(set(trials))

    for changed, options in (
        ("scene", {"scene": puck({"controller.samples": 8})}),
        ("plant", {"plant": "mujoco"}),
    ):
        with pytest.raises(ResultsError, match=f"different {changed}"):
            run_sweep(**{"scene": puck(), **options}, methods=METHODS, seeds=SEEDS, directory=tmp_path)


def wait_for_end(process):
    """An orphan that has ended stays a zombie where nothing reaps it."""
    for _ in range(6000):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.01)
    pytest.fail("A worker outlived its sweep.")


def test_a_trial_whose_file_is_blank_is_run_again(puck, tmp_path):
    first = run_sweep(puck(), ["mpc"], [0, 1], directory=tmp_path, workers=1)
    (tmp_path / "trials" / "mpc-1.json").write_bytes(b"")
    assert len(load_sweep(tmp_path)) == 1
    assert untimed(run_sweep(puck(), ["mpc"], [0, 1], directory=tmp_path, workers=1)) == untimed(first)
