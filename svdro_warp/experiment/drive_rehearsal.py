"""A rehearsal on any arm: the scene's own, simulated in step with the loop."""

import numpy as np

from svdro_warp.experiment.drive_world import STEP, Pacer, SimulatedWorld
from svdro_warp.experiment.plants.arm_servo import JointServo
from svdro_warp.robot.drivers.protocol import PERIOD, Reading, Sighting
from svdro_warp.scene import Scene

STEPS = round(PERIOD / STEP)
SET_DOWN_TIME = 0.15  # s


class Rehearsal:
    """Both a `Driver` and a `Tracker`. Its clock runs only in `read`: at `speed`, unless it `may_hurry`."""

    name = "rehearsal"
    complaint = yields_at = None  # its servo knows the drive's force

    def __init__(self, scene: Scene, seed: int, speed: float = 1.0, parked: bool = True) -> None:
        self.bodies = scene.tracked
        self._sightings: list[Sighting] = []
        self._world = world = SimulatedWorld(scene, seed, parked, self._on_frame)
        self._names = [joint.name for joint in world.kinematics.arm.model.joints]
        self._servo = JointServo(world.kinematics, world.first_joints, STEP)
        world.put_in(self._servo)
        self._command = np.outer([1, 0, 0], world.first_joints)
        self._pacer, self.may_hurry = Pacer(PERIOD / speed), lambda: False
        self.tell, self.truth = world.tell, world.report

    def read(self, after: float) -> Reading:
        world, servo = self._world, self._servo
        while world.time < after - 1e-6:
            joints, velocities, accelerations = self._command
            speed = velocities - PERIOD * accelerations
            servo.track(joints - PERIOD * (speed + velocities) / 2, speed, accelerations, STEPS)
            self._command[1:] = 0.0  # it holds the last set point if no other comes
            for step in range(STEPS):
                servo.pull(step)
                world.step()
            self._pacer.wait(self.may_hurry())
        return Reading(world.time, servo.joints.copy(), world.force.copy(), self._names)

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        self._command = np.array([joints, velocities, accelerations])

    def stop(self) -> None:
        pass

    def place_objects(self) -> None:
        self._world.place_objects()
        self.read(self._world.time + SET_DOWN_TIME)

    def receive(self, now: float) -> list[Sighting]:
        sightings, self._sightings = self._sightings, []
        return sightings

    def clear(self) -> None:
        self._sightings = []

    def where(self, body: str) -> str:
        return "the simulated camera"

    def _on_frame(self, poses: dict[str, np.ndarray], taken: float) -> None:
        self._sightings += [Sighting(body, taken, pose) for body, pose in poses.items()]
