"""A running trial keeps its record out of memory, and loses none of it when the disk fails."""

import errno
import gc
import io
import tempfile
import tracemalloc

import numpy as np
import pytest

from svdro_warp.experiment.results.disk_buffer import DiskBuffer
from svdro_warp.experiment.trial import Interrupted, run_trial

EVENTFUL = {
    "task.time_limit": 0.32,  # within a window
    "events": [{"at_time": time, "set": {"puck.mass": 1 + time}} for time in (0.22, 0, 0.21)],
}


class FailingFile(io.BytesIO):
    """Takes `room` bytes, the last of them from the middle of a write, and then raises."""

    def __init__(self, room, error):
        super().__init__()
        self.room, self.error = room, error

    def write(self, data):
        if self.tell() >= self.room:
            raise self.error
        return super().write(data[: self.room - self.tell()])


def fail_after(monkeypatch, room, error):
    file = FailingFile(room, error)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: file)
    return file


def test_memory_does_not_grow_while_a_trial_runs(puck, spies):
    held = {}

    def note(progress):
        spies[0].measurements.clear()
        if progress.time in (2, 10):
            gc.collect()
            held[progress.time] = tracemalloc.get_traced_memory()[0]
        elif progress.time == 0.05:
            tracemalloc.start()

    try:
        record = run_trial(puck({"task.time_limit": 10, "task.goals.0.position": [-1, 0]}), on_window=note)
    finally:
        tracemalloc.stop()
    assert held[10] - held[2] < 0.1 * sum(array.nbytes for array in vars(record.trajectory).values())


def test_events_are_listed_by_window_and_then_by_index(puck, spies):
    trajectory = run_trial(puck(EVENTFUL)).trajectory
    assert (trajectory.event_times.tolist(), trajectory.event_index.tolist()) == ([0, 0.25, 0.25], [1, 0, 2])
    assert (len(trajectory.states), len(trajectory.controls), len(trajectory.plan_times)) == (65, 64, 7)


@pytest.mark.parametrize("room", [None, 0, 4000])
def test_a_missing_or_full_temporary_folder_costs_one_warning(puck, spies, monkeypatch, tmp_path, room):
    expected = run_trial(puck(EVENTFUL)).trajectory
    if room is None:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    else:
        fail_after(monkeypatch, room, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.warns(UserWarning, match="kept in memory.*TMPDIR") as caught:
        trajectory = run_trial(puck(EVENTFUL)).trajectory
    assert len(caught) == 1
    np.testing.assert_equal(vars(trajectory), vars(expected))


def test_ctrl_c_in_the_middle_of_a_write_keeps_whole_windows(puck, spies, monkeypatch):
    expected = run_trial(puck(EVENTFUL)).trajectory
    file = fail_after(monkeypatch, 4000, KeyboardInterrupt())
    with pytest.raises(Interrupted) as caught:
        run_trial(puck(EVENTFUL))
    np.testing.assert_array_equal(caught.value.record.trajectory.states, expected.states[:21])
    assert file.closed


def test_a_row_of_another_shape_is_refused_and_an_empty_one_is_not():
    spool = DiskBuffer()
    spool.append(some=np.ones(3), none=np.ones((2, 0)))
    with pytest.raises(ValueError, match="like the first"):
        spool.append(some=np.ones(1), none=np.ones((2, 0)))
    assert (spool.rows()["some"].tolist(), spool.rows()["none"].shape) == ([[1, 1, 1]], (1, 2, 0))
    spool.close()
