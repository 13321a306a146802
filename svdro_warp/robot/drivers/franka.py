"""A Franka arm over the Franka Control Interface, through franky.

franky runs a joint impedance law at 1 kHz in a thread of its own, which needs no interpreter. A spring lags
a moving target, so the driver feeds forward the velocity, and the torques of acceleration and friction.
That law would follow its last reference for ever, so a second thread brakes the arm if set points cease.
"""

import ipaddress
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from svdro_warp.robot.drivers.protocol import PERIOD, ConnectionLost, Reading, RobotError
from svdro_warp.scene.extras import require
from svdro_warp.scene.geometry.vectors import no_longer_than

franky: Any = require("franky", extra="franka")

STIFFNESS = np.array([1000.0, 1000, 1000, 1000, 500, 400, 150])  # N m/rad
DAMPING = np.array([50.0, 50, 50, 50, 15, 12, 5])  # N m s/rad
# One damping for each joint cannot suit both the arm's light and its heavy motions. The heavy ones would ring
# and overshoot a load's acceleration by a third, so more is added in proportion to the mass matrix.
MASS_DAMPING, LARGEST_SLIP = 35.0, 0.05  # 1/s, and the rad/s of error to which it answers
# The robot's model lacks these. They are MuJoCo Menagerie's, identified on an FR3 under torque control.
ROTOR_INERTIA = np.repeat([0.195, 0.074], [4, 3])  # kg m^2
FRICTION, VISCOSITY = np.array([1.137, 1.137, 1.137, 1.137, 0.763, 0.44, 0.248]), 0.21  # N m, N m s/rad
FRICTION_ONSET = 0.015  # rad/s
TORQUE_STEP = 0.95  # N m in a millisecond; the robot refuses more than 1
NO_FILTER = 1000.0  # Hz
# A load that the robot was not told of makes the springs sag. A slow integrator shifts the target by as much.
TRIM_TIME = 0.3  # s
LARGEST_TRIM = 0.015  # rad
# franky's own stop is damping alone for up to 2 s, under which such a load sinks. The robot's hold is stiff.
HANDOVER = 0.005  # s
LEAST_REFLEX = 40.0  # N; unlike the loop's limit, the robot's counts the weight of the load
LEVER = 0.5  # m, from a force on the tool to a joint's torque
SILENCE = 2.0  # s of the wall clock without a new state
POLL = 0.0003  # s
WATCH = 0.003  # s of the wall clock
LATE, CEASED = 0.012, 0.1  # s without a set point: the arm begins to brake, and the run is over
AT_REST, STILL_TIME, LONGEST_SETTLING = 0.01, 0.05, 1.5  # rad/s, s and s
_TORQUES = {"max_delta_tau": TORQUE_STEP, "compensate_coriolis": False}


class FrankaDriver:
    """A `Driver`. Connecting moves nothing. The robot's own reflex stops it at twice `force_limit` (N)."""

    name = "franka"
    braking = 1.0  # m/s^2
    yields_at: float | None = None  # N

    def __init__(self, address: str, force_limit: float) -> None:
        # A simulator waits for its client, so only a real robot needs a real-time kernel.
        realtime = franky.RealtimeConfig.Ignore if _is_loopback(address) else franky.RealtimeConfig.Enforce
        reflex = max(2 * force_limit, LEAST_REFLEX)
        with _translated():
            self._robot = franky.Robot(
                address,
                realtime_config=realtime,
                default_force_threshold=reflex,
                default_torque_threshold=reflex * LEVER,
            )
            self._state = self._robot.state
        self._tracking: Any = None
        self._lock = threading.RLock()
        self._trim, self._joints, self._velocities = np.zeros((3, 7))  # of the last reference
        self._sent_at = self._followed_at = self._moved_at = self._shook_at = 0.0
        self._has_ceased = False

    def read(self, after: float) -> Reading:
        heard, last = time.monotonic(), self._now
        while True:
            with self._lock:
                self._update()
                if self._now >= after - 1e-6:
                    return Reading(self._now, self._state.q.copy(), self._state.O_F_ext_hat_K[:3].copy())
            if self._now > last:
                heard, last = time.monotonic(), self._now
            elif time.monotonic() - heard > SILENCE:
                raise ConnectionLost(f"no state for {SILENCE:g} s")
            time.sleep(max(after - self._now - POLL, POLL))

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        with self._lock:
            if self._has_ceased:
                raise RobotError(f"it had no set point for over {CEASED:g} s, and was braked")
            self._followed_at = self._moved_at = self._now
            self._send(joints, velocities, accelerations)

    def stop(self) -> None:
        with self._lock:
            try:
                while self._tracking is not None:
                    self.read(self._sent_at + PERIOD)
                    self._brake(to_the_end=True)
            finally:
                self._tracking, self._has_ceased = None, False

    def _update(self) -> None:
        with _translated():
            if self._tracking is not None and not self._robot.is_in_control:
                self._tracking = None
                self._robot.join_motion()  # raises whatever ended it
                raise RobotError("the robot ended the motion")
            self._state = self._robot.state

    def _send(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        elapsed = min(self._now - self._sent_at, TRIM_TIME) * (not self.yields_at)
        trim = self._trim + (self._joints - self._state.q) * elapsed / TRIM_TIME
        self._trim = trim.clip(-LARGEST_TRIM, LARGEST_TRIM) * (self._tracking is not None)
        self._sent_at, self._joints, self._velocities = self._now, joints, velocities
        with _translated():
            # The model is not safe to share with franky's thread, so that is left no use for it.
            model, state = self._robot.model, self._state
            pull = accelerations + MASS_DAMPING * (velocities - state.dq).clip(-LARGEST_SLIP, LARGEST_SLIP)
            mass = model.mass(state) + np.diag(ROTOR_INERTIA)
            torques = mass @ pull + model.coriolis(state)
            torques += FRICTION * np.tanh(velocities / FRICTION_ONSET) + VISCOSITY * velocities
            if self.yields_at:
                springs = STIFFNESS * (joints - velocities * PERIOD / 2 + self._trim - state.q)
                springs += DAMPING * (velocities - state.dq)
                torques -= self._excess(springs + mass @ (pull - accelerations), self.yields_at)
            reference = franky.JointReference(joints + self._trim, velocities, torques)
            if self._tracking is not None:
                self._tracking.set_reference(reference)
                return
            tracking = franky.JointImpedanceTrackingMotion(STIFFNESS, DAMPING, **_TORQUES)
            tracking.set_reference(reference)
            self._robot.move(tracking, asynchronous=True, cutoff_frequency=NO_FILTER)
        self._tracking = tracking
        threading.Thread(target=self._watch, args=(tracking,), daemon=True).start()

    def _excess(self, torques: np.ndarray, most: float) -> np.ndarray:
        """The part of these torques with which the tool would press by more than so many newtons."""
        transposed = self._jacobian(self._state.q).T
        force = np.linalg.lstsq(transposed, torques, rcond=0.02)[0][:3]
        return transposed[:, :3] @ (force - no_longer_than(force, most))

    def _watch(self, tracking: Any) -> None:
        """It leaves a failure of the robot for `read` to find."""
        while self._tracking is tracking and self._robot.is_in_control:
            time.sleep(WATCH)
            with self._lock, suppress(RobotError), _translated():
                if self._tracking is tracking and self._robot.is_in_control:
                    self._state = self._robot.state
                    if self._now - self._followed_at > LATE and self._now > self._sent_at:
                        self._has_ceased = self._now - self._followed_at > CEASED
                        self._brake(to_the_end=self._has_ceased)

    def _brake(self, to_the_end: bool) -> None:
        """One step of slowing the flange on a straight line. At the end, the robot's own hold takes over."""
        seconds, before = min(self._now - self._sent_at, CEASED), self._velocities
        twist = self._jacobian(self._joints) @ before
        share = max(1 - self.braking * seconds / max(math.hypot(*twist[:3]), 1e-9), 0)
        joints = self._joints + seconds * before * (1 + share) / 2
        jacobian = self._jacobian(joints)
        velocities = share * (before + np.linalg.lstsq(jacobian, twist - jacobian @ before, rcond=0.02)[0])
        self._send(joints, velocities, (velocities - before) / seconds * (share > 0))
        if share:
            self._moved_at = self._now
        if np.abs(self._state.dq).max() > AT_REST:
            self._shook_at = self._now
        is_still = self._now - max(self._moved_at, self._shook_at) > STILL_TIME
        if to_the_end and (is_still or self._now - self._moved_at > LONGEST_SETTLING):
            self._tracking = None
            with _translated():
                halt = franky.TorqueStopMotion(ramp_duration=HANDOVER, max_duration=HANDOVER, **_TORQUES)
                self._robot.move(halt, asynchronous=True, cutoff_frequency=NO_FILTER)
                self._robot.join_motion()

    def _jacobian(self, joints: np.ndarray) -> np.ndarray:
        return self._robot.model.zero_jacobian(franky.Frame.Flange, joints, franky.Affine(), franky.Affine())

    @property
    def _now(self) -> float:
        return self._state.time.to_sec()


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


@contextmanager
def _translated() -> Iterator[None]:
    """franky's exceptions have no common base."""
    try:
        yield
    except franky.NetworkException as error:
        raise ConnectionLost(str(error)) from error
    except (
        franky.CommandException,
        franky.ControlException,
        franky.IncompatibleVersionException,
        franky.InvalidOperationException,
        franky.ModelException,
        franky.ProtocolException,
        franky.RealtimeException,
    ) as error:
        raise RobotError(str(error).strip()) from error
