"""A Franka arm over the Franka Control Interface, through franky.

franky runs a joint impedance law at 1 kHz in a thread of its own, which needs no interpreter. A spring lags
a moving target, so the driver feeds forward the velocity, and the torque that the acceleration takes.
"""

import ipaddress
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from svdro_warp.robot.drivers.protocol import ConnectionLost, Reading, RobotError
from svdro_warp.scene.extras import require

franky: Any = require("franky", extra="franka")

STIFFNESS = np.array([1000.0, 1000, 1000, 1000, 500, 400, 150])  # N m/rad
DAMPING = np.array([50.0, 50, 50, 50, 15, 12, 5])  # N m s/rad
ROTOR_INERTIA = np.array(
    [0.195] * 4 + [0.074] * 3
)  # kg m^2, as in franky-sim's FR3; not in the robot's model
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


class FrankaDriver:
    """A `Driver`. Connecting moves nothing. The robot's own reflex stops it at twice `force_limit` (N)."""

    name = "franka"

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
        self._trim = np.zeros(7)
        self._trimmed_at = 0.0

    def read(self, after: float) -> Reading:
        with _translated():
            heard = time.monotonic()
            while True:
                if self._tracking is not None and not self._robot.is_in_control:
                    self._tracking = None
                    self._robot.join_motion()  # raises whatever ended it
                    raise RobotError("the robot ended the motion")
                last, self._state = self._now, self._robot.state
                if self._now >= after - 1e-6:
                    return Reading(self._now, self._state.q.copy(), self._state.O_F_ext_hat_K[:3].copy())
                if self._now > last:
                    heard = time.monotonic()
                elif time.monotonic() - heard > SILENCE:
                    raise ConnectionLost(f"no state for {SILENCE:g} s")
                time.sleep(max(after - self._now - POLL, POLL))

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        if self._tracking is not None:
            elapsed = min(self._now - self._trimmed_at, TRIM_TIME)
            self._trim += (joints - self._state.q) * elapsed / TRIM_TIME
            self._trim = self._trim.clip(-LARGEST_TRIM, LARGEST_TRIM)
        self._trimmed_at = self._now
        with _translated():
            torques = self._robot.model.mass(self._state) @ accelerations + ROTOR_INERTIA * accelerations
            reference = franky.JointReference(joints + self._trim, velocities, torques)
            if self._tracking is not None:
                self._tracking.set_reference(reference)
                return
            tracking = franky.JointImpedanceTrackingMotion(STIFFNESS, DAMPING, max_delta_tau=TORQUE_STEP)
            tracking.set_reference(reference)
            self._robot.move(tracking, asynchronous=True, cutoff_frequency=NO_FILTER)
            self._tracking = tracking

    def stop(self) -> None:
        self._tracking = None
        self._trim[:] = 0.0
        with _translated():
            if self._robot.is_in_control:
                halt = franky.TorqueStopMotion(ramp_duration=HANDOVER, max_duration=HANDOVER)
                self._robot.move(halt, asynchronous=True, cutoff_frequency=NO_FILTER)
            self._robot.join_motion()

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
