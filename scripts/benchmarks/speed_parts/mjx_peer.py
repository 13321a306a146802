"""Gradients against MJX. Its first compilation takes minutes, and is kept beside Warp's kernels."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import warp as wp

from .gradients import goal_body, our_gradient
from .measure import Effort, Table, excuse, milliseconds, percent, race, times
from .mujoco_peer import LOOSE, Rollouts, error_of, portable, reference_moves
from .workloads import OpenLoop, short_rollouts

_BATCH = 16
# With more than one iteration, its solver is a `while_loop`, which JAX cannot reverse.
_SETTINGS = replace(LOOSE, iterations=1)


class MjxGradient:
    """By the controls alone, and with one model for the whole batch."""

    def __init__(self, work: OpenLoop) -> None:
        import jax
        from mujoco import mjx

        jax.config.update("jax_compilation_cache_dir", str(Path(wp.config.kernel_cache_dir, "jax")))
        self._host = Rollouts(work, _SETTINGS, threads=1)
        host = portable(self._host.models[0])
        model, blank = mjx.put_model(host, impl="jax"), mjx.make_data(host, impl="jax")
        first = host.jnt_qposadr[host.body_jntadr[goal_body(work) + 1]]

        def loss(controls: jax.Array, start: jax.Array) -> tuple[jax.Array, jax.Array]:
            data = blank.replace(qpos=start[1 : 1 + host.nq], qvel=start[1 + host.nq :])
            data, _ = jax.lax.scan(lambda d, u: (mjx.step(model, d.replace(ctrl=u)), None), data, controls)
            return data.qpos[first] + data.qpos[first + 1], data.qpos

        self._inputs = [jax.numpy.asarray(array) for array in (self._host.controls, self._host.starts)]
        self._gradient = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))
        self.run()

    def run(self) -> None:
        self.control_gradient, self._qpos = map(np.asarray, self._gradient(*self._inputs))

    @property
    def moves(self) -> np.ndarray:
        return self._host.offsets(self._qpos) - self._host.offsets(self._host.starts[:, 1:])


def _compare(name: str, effort: Effort) -> list[str]:
    work = short_rollouts(name, effort, _BATCH).under_one_model()
    peer = MjxGradient(work)
    ours, theirs = race(replace(effort, repeats=min(effort.repeats, 2)), our_gradient(work)[0], peer.run)
    error = error_of(peer.moves, reference_moves(work))
    finite = np.isfinite(peer.control_gradient).all(axis=(1, 2)).sum()
    figures = [milliseconds(ours / _BATCH), milliseconds(theirs / _BATCH), times(theirs / ours)]
    return [*figures, percent(error) if np.isfinite(error) else "blows up", f"{finite} of {_BATCH}"]


def tables(effort: Effort) -> Iterator[Table]:
    table = Table("mjx", ["Scene", "Ours, a rollout", "MJX", "Speed-up", "Its error", "Its finite gradients"])
    for name in effort.scenes:
        try:
            table.add(f"`{name}`", *_compare(name, effort))
        except Exception as error:
            table.add(f"`{name}`", "", excuse(error, "mujoco-mjx jax"))
    yield table
