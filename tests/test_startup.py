"""What a process meets first: Warp's start, its kernel cache, and Ctrl-C."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from svdro_warp.cli import main
from svdro_warp.cli.run import RUN_FILES
from svdro_warp.physics import startup, threads

USER_PROGRAM = """
import numpy as np
import warp as wp
import svdro_warp as sv

@wp.kernel
def mine(values: wp.array[float]):
    values[0] = 1.0

settings = wp.config.log_level, wp.get_logger()
scene = sv.load_scene("pusht")
simulator, controller = sv.Simulator(scene), sv.Controller(scene)
for _ in range(2):
    simulator.rollout(simulator.initial_state(), controller.plan(simulator.initial_state())[None])
assert (wp.config.log_level, wp.get_logger()) == settings
wp.launch(mine, 1, [wp.zeros(1, device="cpu")], device="cpu")
"""
LOADED_BY_A_RUN = """
import sys
from svdro_warp.cli import main
try:
    main(["run", "pusht", "--set", "task.time_limit=0.2"])
finally:
    from warp._src.context import user_modules
    print(*sys.modules)
    print(*(name for name, module in user_modules.items() if module.execs))
"""
# Presses Ctrl-C when a module is looked for, and swallows what that raises, as some libraries do.
CTRL_C_IN_IMPORT = """
import signal, sys

class Keyboard:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                pass

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
from svdro_warp.cli import main
main(["run", "tray_continual"])
"""


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8", **options)


def test_the_library_is_quiet_and_the_users_own_kernels_are_still_reported(tmp_path):
    (tmp_path / "program.py").write_text(USER_PROGRAM, "utf-8")
    done = python(tmp_path / "program.py")
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [["Module", "__main__"]]


@pytest.mark.skipif(sys.platform == "win32", reason="the cache is not under HOME")
def test_an_unusable_home_names_the_kernel_cache_and_the_cure(tmp_path):
    (tmp_path / "home").touch()
    others = {
        key: value for key, value in os.environ.items() if key not in ("XDG_CACHE_HOME", "WARP_CACHE_PATH")
    }
    done = python("-m", "svdro_warp", "run", "pusht", cwd=tmp_path, env=others | {"HOME": f"{tmp_path}/home"})
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert all(words in done.stderr for words in ("kernel cache", f"{tmp_path}/home", "WARP_CACHE_PATH"))


def test_a_read_only_cache_serves_only_if_it_holds_kernels(tmp_path, monkeypatch):
    def refuse(dir):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # file modes do not stop root
    with pytest.raises(startup.KernelCacheError, match="WARP_CACHE_PATH"):
        startup._check_writable(tmp_path)
    (tmp_path / "wp_rollout").mkdir()
    with pytest.warns(UserWarning, match="WARP_CACHE_PATH"):
        startup._check_writable(tmp_path)


def test_the_readmes_run_loads_one_rollout_kernel_and_no_library_that_it_can_do_without(tmp_path):
    done = python("-c", LOADED_BY_A_RUN, cwd=tmp_path)
    modules, kernels = (line.split() for line in done.stdout.splitlines()[-2:])
    assert "warp" in modules and not {"scipy", "matplotlib", "trimesh", "shapely"} & set(modules)
    assert sum("rollout" in name for name in kernels) == 1
    (folder,) = tmp_path.glob("runs/*")
    assert sorted(file.name for file in folder.iterdir()) == sorted(RUN_FILES)


def test_two_threads_that_want_one_module_load_it_in_turn(monkeypatch):
    module, inside, met = object(), threading.Barrier(2), []

    def force_load(*_, **__):
        with suppress(threading.BrokenBarrierError):
            met.append(inside.wait(timeout=0.2))

    monkeypatch.setattr(threads.wp, "force_load", force_load)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(threads.load_module, [module] * 2, ["cpu"] * 2))
    assert inside.broken and not met


@pytest.mark.parametrize("was_enabled", [True, False])
def test_a_command_leaves_the_garbage_collector_as_it_found_it(was_enabled):
    (gc.enable if was_enabled else gc.disable)()
    try:
        with pytest.raises(SystemExit):
            main(["run", "no_such_scene"])
        assert (gc.isenabled(), gc.get_freeze_count()) == (was_enabled, 0)
    finally:
        gc.enable()


def test_nothing_heavy_is_imported_before_ctrl_c_is_handled():
    done = python("-c", "import sys; from svdro_warp.cli import main; print(*sys.modules)")
    assert "svdro_warp.cli" in done.stdout and not {"numpy", "typer", "pydantic"} & set(done.stdout.split())


@pytest.mark.parametrize("module", ["numpy", "warp"])
def test_ctrl_c_during_an_import_gives_status_130_and_one_line(module, tmp_path):
    done = python("-c", CTRL_C_IN_IMPORT, module, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_while_a_sweeps_workers_start_gives_one_line(tmp_path):
    (tmp_path / "launcher.py").write_text(
        "import os, signal\n"
        "if __name__ == '__main__':\n"
        "    signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "    from svdro_warp.cli import main\n"
        "    main('bench tray_continual --workers 1'.split())\n"
        "os.killpg(0, signal.SIGINT)\n",
        "utf-8",
    )
    done = python("launcher.py", cwd=tmp_path, start_new_session=True)
    assert done.returncode == 128 + signal.SIGINT
    assert done.stderr.startswith("Interrupted.") and done.stderr.count("\n") == 1
