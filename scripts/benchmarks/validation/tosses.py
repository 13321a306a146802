"""Real tosses of a cube (ContactNets), each predicted in one rollout, here and in MuJoCo.

The errors are those of Acosta, Yang and Posa (2022): the distance between the centres in % of the cube's
width, and the angle between the orientations, each averaged over a toss's frames.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from .rigs import GRAVITY, box, coast, on_floor

Engine = Callable[..., np.ndarray]  # (starts (B, 13), seconds, dt, ...) -> poses (B, steps + 1, 7)


class Tosses:
    """Every second toss of `cube_tosses.npz`, from index `first`."""

    def __init__(self, folder: Path, first: int) -> None:
        data = np.load(folder / "cube_tosses.npz")
        self.rate, self.width, self.mass, self.inertia = (
            float(data[key]) for key in ("rate_hz", "size", "mass", "inertia")
        )
        tosses = np.split(data["states"].astype(float), data["offsets"][1:-1])[first::2]
        self.real = [self._from_last_free_frame(toss) for toss in tosses]

    def _from_last_free_frame(self, toss: np.ndarray) -> np.ndarray:
        """It starts where no corner can yet touch, with velocities fitted to the flight until then."""
        start = max(int(np.argmax(toss[:, 2] <= self.width * 3**0.5 / 2)) - 1, 0)
        if start >= 4:
            flight, times = toss[:start], np.arange(start) / self.rate
            climb = np.polyfit(times, flight[:, 2] + GRAVITY * times**2 / 2, 1)[0] - GRAVITY * times[-1]
            turn = Rotation.from_quat(toss[start, 3:7]) * Rotation.from_quat(toss[0, 3:7]).inv()
            drift = (flight[-1, :2] - flight[0, :2]) / times[-1]
            toss[start, 7:] = [*drift, climb, *(turn.as_rotvec() * self.rate / start)]
        return toss[start:]

    def ours(
        self, starts: np.ndarray, seconds: float, dt: float, iterations: int = 16, **contact: float
    ) -> np.ndarray:
        cube = box(*[self.width] * 3)
        scene = replace(
            on_floor(cube, 0.2, 0.2, mass=self.mass, inertia=self.inertia), dt=dt, iterations=iterations
        )
        params = {f"floor.{name}": value for name, value in contact.items()}
        return coast(scene, seconds, starts[:, None], params)[:, :, 0, :7]

    def mujoco(
        self, starts: np.ndarray, seconds: float, dt: float, friction: float, stiffness: float, damping: float
    ) -> np.ndarray:
        """With elliptic cones. Its stiffness and damping are for each unit of mass."""
        import mujoco
        from mujoco import rollout

        model = mujoco.MjModel.from_xml_string(f"""
            <mujoco><option timestep="{dt}" cone="elliptic"/>
              <default><geom friction="{friction} 0 0" solref="{-stiffness} {-damping}"/></default>
              <worldbody><geom type="plane" size="0 0 1"/>
                <body><freejoint/><geom type="box" size="{f"{self.width / 2} " * 3}"/>
                  <inertial pos="0 0 0" mass="{self.mass}" diaginertia="{f"{self.inertia} " * 3}"/></body>
              </worldbody></mujoco>""")
        own_spin = Rotation.from_quat(starts[:, 3:7]).apply(starts[:, 10:], inverse=True)
        first = np.column_stack(
            [0 * starts[:, 0], starts[:, :3], starts[:, [6, 3, 4, 5]], starts[:, 7:10], own_spin]
        )
        later, _ = rollout.rollout(model, mujoco.MjData(model), first, nstep=round(seconds / dt))
        return np.hstack([first[:, None], later])[..., [1, 2, 3, 5, 6, 7, 4]]

    def errors(self, engine: Engine, dt: float, **settings: float) -> tuple[float, float]:
        """The mean over tosses of the position's error in %, and of the rotation's in degrees."""
        frames = max(map(len, self.real))
        poses = engine(np.array([toss[0] for toss in self.real]), frames / self.rate + dt, dt, **settings)
        steps, shares = np.divmod(np.arange(frames) / (self.rate * dt), 1)
        before, after = poses[:, steps.astype(int)], poses[:, steps.astype(int) + 1]
        ours = before + shares[:, None] * (after - before)
        ours = np.concatenate([path[: len(real)] for real, path in zip(self.real, ours, strict=True)])
        real, lengths = np.concatenate(self.real), [len(toss) for toss in self.real]
        weights = 1 / np.repeat(lengths, lengths)
        distances = np.linalg.norm(real[:, :3] - ours[:, :3], axis=1)
        cosines = np.abs(np.sum(real[:, 3:7] * ours[:, 3:], axis=1))
        cosines /= np.linalg.norm(real[:, 3:7], axis=1) * np.linalg.norm(ours[:, 3:], axis=1)
        angles = np.degrees(2 * np.arccos(np.minimum(cosines, 1)))
        return float(100 * np.average(distances, weights=weights) / self.width), float(
            np.average(angles, weights=weights)
        )
