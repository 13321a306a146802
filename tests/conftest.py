"""The whole suite runs on every core, a file to a worker. Tests that keep real time come last, and alone.

Files or folders that are named on the command line run in this process, unless `-n` says otherwise.
"""

import os
import signal
import tempfile
import time
from pathlib import Path

import pytest
from xdist.scheduler import LoadFileScheduling

REAL_TIME = ("tests/robot/test_drive.py", "tests/robot/test_franka.py", "tests/viewer/")
WORKERS = pytest.StashKey[Path]()  # a folder with a file for each worker that is still running

# A shell starts a background job with Ctrl-C ignored, which the commands that tests stop would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


class RealTimeTogether(LoadFileScheduling):
    def _split_scope(self, nodeid):
        return "real time" if nodeid.startswith(REAL_TIME) else super()._split_scope(nodeid)


def pytest_xdist_auto_num_workers(config):
    return 0 if config.args_source is pytest.Config.ArgsSource.ARGS else None


def pytest_xdist_make_scheduler(config, log):
    return RealTimeTogether(config, log)


def pytest_collection_modifyitems(items):
    """The long tests of whole programs go first and the quick readers late, so that workers end together."""

    def rank(item):
        name = item.nodeid
        return name.startswith(REAL_TIME), name.startswith("tests/scene/"), not name.startswith("tests/test_")

    items.sort(key=rank)


def pytest_xdist_setupnodes(config):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    config.stash[WORKERS] = Path(folder.name)


def pytest_configure_node(node):
    sign = node.config.stash[WORKERS] / node.gateway.id
    sign.touch()
    node.workerinput["sign"] = str(sign)


def pytest_testnodedown(node):
    Path(node.workerinput["sign"]).unlink(missing_ok=True)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.nodeid.startswith(REAL_TIME) and hasattr(item.config, "workerinput"):
        sign = Path(item.config.workerinput["sign"])
        while set(sign.parent.iterdir()) - {sign}:
            time.sleep(0.1)
