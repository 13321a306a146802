"""How a driven body really moved: its set points, plus a tracking error fitted to its measured poses."""

from dataclasses import replace

import numpy as np

from svdro_warp.estimation.commands import Commands
from svdro_warp.scene.geometry.rotations import turn_between, turned
from svdro_warp.scene.model import AXES, Body, Scene

# The tracking error is a Gaussian process: an offset, a mix of lags behind the set point, and a smooth rest.
LAGS = np.array([0.01, 0.03, 0.08])  # s
LAG_WEIGHT = 0.4  # the standard deviation of each lag's share
SMOOTH_ERROR, SMOOTH_TIME = 1.5e-3, 0.12  # m and s, of a Matern 3/2 kernel
SMOOTH_TURN = 1e-3  # rad by which an orientation strays from its commands between two poses
OFFSET = 0.1  # m, about the newest pose
NOISE_FLOOR = 3e-5  # m
SPACING = 0.01  # s; poses that are closer in time are averaged
POSES = 48  # the newest so many are fitted
WILD = 0.01  # m, beyond noise and what the body's speed allows
SLACK = 4.0  # times its limits, within which a measured path is followed


def following_measured_paths(scene: Scene) -> Scene:
    """The scene with room in its drives: an arm that catches up with its set point exceeds their limits."""
    bodies = (replace(b, drive=b.drive.loosened(SLACK, SLACK)) if b.drive else b for b in scene.bodies)
    return replace(scene, bodies=tuple(bodies))


class Attitude:
    """A driven body's orientation: as it was last measured, smoothed, and turned on as it was commanded."""

    def __init__(self, scene: Scene, body: Body, commands: Commands) -> None:
        self._commands, self._dt = commands, scene.dt
        names = np.array(scene.control_names)[:, None]
        self._about = (names == [f"{body.name}.{axis}" for axis in AXES[3:]]).astype(float)
        self._trust = SMOOTH_TURN / np.hypot(SMOOTH_TURN, scene.sensor.noise_of(body.name).orientation)
        self._time, self._orientation = -np.inf, np.full(4, np.nan)

    def observe(self, time: float, orientation: np.ndarray) -> None:
        if time >= self._time and 0.5 < (length := np.linalg.norm(orientation)) < 2:
            seen, expected = orientation / length, self.at(time)[0]
            if np.isfinite(expected).all():
                seen = turned(expected, self._trust * turn_between(expected, seen))
            self._time, self._orientation = time, seen

    def at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The quaternion, which is NaN until one has been seen, and the angular velocity."""
        times = np.array([self._time if np.isfinite(self._time) else time, time])
        before, now = self._dt * self._commands.travel(times) @ self._about
        return turned(self._orientation, now - before), self._commands.at(times)[1] @ self._about


class Track:
    """One driven body's path. Times are in steps, as in `Commands`.

    Attributes:
        axes: those of x, y and z that are free, as indices.
        controls: the indices of its velocities among the scene's controls.
        attitude: if it turns.
    """

    def __init__(self, scene: Scene, body: int, commands: Commands) -> None:
        entry = scene.bodies[body]
        assert entry.drive is not None
        self._commands, self._dt, self._speed = commands, scene.dt, entry.drive.speed
        self.axes = np.array([k for k in range(3) if AXES[k] in entry.free], dtype=int)
        self.controls = [scene.control_names.index(f"{entry.name}.{AXES[k]}") for k in self.axes]
        self.attitude = Attitude(scene, entry, commands) if entry.turns else None
        self._noise = max(scene.sensor.noise_of(entry.name).position, NOISE_FLOOR)
        self._start = np.array(entry.position)[self.axes]
        self._poses: dict[float, np.ndarray] = {}
        self._fitted = False

    def observe(self, time: float, measurement: np.ndarray) -> None:
        if self.attitude:
            self.attitude.observe(time, measurement[3:7])
        position = measurement[self.axes]
        if len(position) and np.isfinite(position).all():
            self._poses[time] = position
            self._fitted = False

    def refit(self) -> None:
        """The commands have changed."""
        self._fitted = False

    def path(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and velocities, each (times, free axes)."""
        if not self._fitted:
            self._fit()
        shifted = self._shifted(times)
        set_points, lags = self._split(self._dt * self._commands.travel(shifted))
        commanded, lag_rates = self._split(self._commands.at(shifted))
        smooth, slopes = _matern(self._dt * (times[:, None] - self._times))
        return (
            set_points + self._offset + (lags * self._shares).sum(axis=0) + smooth @ self._weights,
            commanded + (lag_rates * self._shares).sum(axis=0) + slopes @ self._weights,
        )

    def lag(self, time: float) -> np.ndarray:
        """(2, free axes): the way by which it trails its set point, and the speed. Both vanish at rest."""
        times = np.array([time])
        missing = self._commands.at(times)[0, self.controls] - self.path(times)[1][0]
        lags = self._split(self._dt * self._commands.travel(self._shifted(times)))[1]
        return np.array([-(lags * self._shares).sum(axis=0)[0], missing])

    def _shifted(self, times: np.ndarray) -> np.ndarray:
        return (times - np.append(0.0, LAGS / self._dt)[:, None]).ravel()

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values at `_shifted` times, as those on time and what each lag adds to them."""
        values = values.reshape(1 + len(LAGS), -1, values.shape[1])[..., self.controls]
        return values[0], values[1:] - values[0]

    def _fit(self) -> None:
        self._fitted, axes = True, len(self.axes)
        self._times, self._weights = np.zeros(0), np.zeros((0, axes))
        self._offset, self._shares = self._start, np.zeros((len(LAGS), 1, axes))
        if not self._poses:
            return
        times = np.array(sorted(self._poses))
        positions = np.array([self._poses[time] for time in times])
        set_points, lags = self._split(self._dt * self._commands.travel(self._shifted(times)))
        errors = positions - set_points
        kept = np.flatnonzero(self._plausible(times, errors))
        bins = np.floor(times[kept] * self._dt / SPACING + 0.25)
        firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf))[-POSES:]
        for time in times[: max(kept[firsts[0]] - 2, 0)]:
            del self._poses[time]
        counts = np.diff(firsts, append=len(kept))
        table = np.column_stack([times, errors, *lags])[kept]
        table = np.add.reduceat(table, firsts) / counts[:, None]
        self._times, errors = table[:, 0], table[:, 1 : 1 + axes]
        features = table[:, 1 + axes :].reshape(len(table), len(LAGS), axes).transpose(2, 0, 1)

        transposed = features.transpose(0, 2, 1)
        shared = _matern(self._dt * (self._times[:, None] - self._times))[0] + OFFSET**2
        covariance = shared + np.diag(self._noise**2 / counts) + LAG_WEIGHT**2 * features @ transposed
        weights = np.linalg.solve(covariance, (errors - errors[-1]).T[..., None])
        self._weights = weights[..., 0].T
        self._offset = errors[-1] + OFFSET**2 * self._weights.sum(axis=0)
        self._shares = (LAG_WEIGHT**2 * transposed @ weights).transpose(1, 2, 0)

    def _plausible(self, times: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Leave out a pose that jumps from its neighbours, and all before a jump that lasts."""
        allowed = WILD + 8 * self._noise + self._speed * np.minimum(self._dt * np.diff(times), LAGS[-1])
        jumps = np.abs(np.diff(errors, axis=0)).max(axis=1, initial=0.0) > allowed
        kept = ~(np.append(True, jumps) & np.append(jumps, True))
        if not kept.any():
            return times == times[-1]
        if jumps.any():
            indices = np.flatnonzero(kept)
            lasting = np.abs(np.diff(errors[indices], axis=0)).max(axis=1) > 2 * allowed[indices[:-1]]
            kept[: indices[1:][lasting].max(initial=0)] = False
        return kept


def _matern(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the smooth error at two times, and its derivative by the first."""
    scaled = gaps * (np.sqrt(3) / SMOOTH_TIME)
    decay = SMOOTH_ERROR**2 * np.exp(-np.abs(scaled))
    return (1 + np.abs(scaled)) * decay, -scaled * decay * (np.sqrt(3) / SMOOTH_TIME)
