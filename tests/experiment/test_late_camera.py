"""A simulated camera's frames are taken at its rate, and arrive after its latency."""

import numpy as np
import pytest

from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.plants.protocol import SeparatePlants, make_plant
from svdro_warp.experiment.trial import run_trial


@pytest.mark.parametrize(("rate", "latency", "count"), [(30, 0.1, 28), (None, 0.125, 18), (8, 0.0, 9)])
def test_a_frame_shows_the_moment_of_its_stamp(puck, rate, latency, count):
    noise = {"position": 0, "rate": rate, "latency": latency}
    scene = puck({"sensor.noise": noise, "bodies.puck.velocity": [0, 0.5, 0]})
    episodes = Episodes(scene, SeparatePlants([make_plant("warp")]))
    episodes.start(0, 0)
    stamps = []
    for window in range(21):
        for frame in episodes.frames(0):
            assert frame.measurement[0, 1] == pytest.approx(0.5 * frame.time, abs=1e-4)
            assert -1e-9 < 0.05 * window - latency - frame.time < 0.05
            stamps.append(frame.time)
        episodes.advance(np.zeros((1, 10, 2)))
    assert len(stamps) == count
    assert np.diff(stamps) == pytest.approx(1 / (rate or 20), abs=scene.dt)


def test_a_late_body_is_controlled_and_logged_by_its_stamps(puck):
    record = run_trial(puck({"sensor.noise.latency": 0.15}))
    trajectory = record.trajectory
    assert record.summary.success
    times, measurements = trajectory.frames()
    seen = np.isfinite(measurements[:, 0, 0])
    assert seen.sum() == len(trajectory.plan_times) - 3
    true_x = np.interp(times[seen], trajectory.times, trajectory.states[:, 0, 0])
    assert measurements[seen, 0, 0] == pytest.approx(true_x, abs=0.004)
