"""A scene's arm, objects and camera in MuJoCo, behind the ROS 2 topics that the scene names.

    python scripts/examples/ros_arm.py SCENE --seed 0

It stands in for a Cartesian controller and a tracker, so that `svdro drive SCENE --ros` can be tried. Keep it
off a real robot's network. With `ros.sim_time` it publishes /clock, and waits for each set point, so that a
busy machine only slows it down. Otherwise it keeps to the wall clock, and catches up if it was held up.
It ends with its input (Ctrl-D), and prints its verdict on the true states.
"""

import argparse
import json
import sys
import threading
import time

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, WrenchStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from svdro_warp.cli.options import scene_from
from svdro_warp.experiment.drive_world import STEP, Pacer, SimulatedWorld
from svdro_warp.experiment.plants.arm_servo import ArmServo
from svdro_warp.scene.ros_frames import RosFrames, numbers_of

STEPS = 5  # between two reports of the tool
PATIENCE = 1.0  # s of the wall clock, for a set point
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class RosArm:
    """The controller is told positions alone, so the tool trails them by 20 ms."""

    def __init__(self, scene, seed, speed=1.0, frame="world", quality=BEST_EFFORT):
        self.node, self.ros, self.tool = rclpy.create_node("simulated_arm"), scene.ros, scene.driven[0].name
        self.frames, self.frame_ids = RosFrames(scene), dict.fromkeys(scene.ros.poses, frame)
        self.world = world = SimulatedWorld(scene, seed, False, self.publish, self.now)
        self.servo = ArmServo(world.kinematics, world.first_joints, STEP)
        world.put_in(self.servo)
        world.tell(sys.maxsize)
        self.target, self.target_time = world.kinematics.tool_pose(world.first_joints), -np.inf
        self.flowing = False  # whether set points are coming, and its clock waits for them
        self.pacer = Pacer(STEPS * STEP / speed)
        make = self.node.create_publisher
        self.poses = {body: make(PoseStamped, topic, quality) for body, topic in self.ros.poses.items()}
        self.forces = [make(WrenchStamped, topic, quality) for topic in self.ros.forces.values()]
        self.clocks = [make(Clock, "/clock", 1)] if self.ros.sim_time else []
        self.node.create_subscription(PoseStamped, self.ros.set_points[self.tool], self.on_target, quality)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.began = 100.0 if self.ros.sim_time else time.time()
        world.place_objects()

    def now(self):
        return self.began + self.world.time

    def on_target(self, message):
        stamp, pose = message.header.stamp, np.array(numbers_of(message))
        self.target = self.frames.to_scene(self.tool, message.header.frame_id, pose)
        self.target_time = stamp.sec + 1e-9 * stamp.nanosec

    def publish(self, poses, taken):
        for body, pose in poses.items():
            message = PoseStamped()
            message.header.stamp, message.header.frame_id = stamp_of(taken), self.frame_ids[body]
            place, turn = message.pose.position, message.pose.orientation
            numbers = self.frames.from_scene(body, self.frame_ids[body], pose).tolist()
            place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = numbers
            self.poses[body].publish(message)

    def take_targets(self):
        end = time.monotonic() + PATIENCE
        while self.ros.sim_time or self.target_time < self.now() - STEPS * STEP:
            before = self.target_time
            waits = self.flowing and self.target_time < self.now() - 1e-6
            self.executor.spin_once(timeout_sec=0.01 * waits)
            if self.target_time != before:
                self.flowing = self.ros.sim_time
            elif not waits:
                return
            elif time.monotonic() > end:
                self.flowing = False

    def step(self):
        world = self.world
        if self.ros.sim_time:
            self.pacer.wait()
        else:
            time.sleep(max(self.now() - time.time(), 0))
        self.take_targets()
        self.servo.aim(np.tile(np.append(self.target, np.zeros(6)), (STEPS + 1, 1)))
        for step in range(STEPS):
            self.servo.pull(step)
            world.step()
        self.publish({self.tool: world.kinematics.tool_pose(self.servo.joints)}, self.now())
        for publisher in self.forces:
            message = WrenchStamped()
            message.wrench.force.x, message.wrench.force.y, message.wrench.force.z = world.force.tolist()
            publisher.publish(message)
        for publisher in self.clocks:
            publisher.publish(Clock(clock=stamp_of(self.now())))


def stamp_of(seconds):
    whole, nanoseconds = divmod(round(1e9 * seconds), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def main(make_arm=RosArm):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scene")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--speed", type=float, default=1.0, help="of its clock, with ros.sim_time")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    rclpy.init(args=[])
    arm = make_arm(scene_from(arguments.scene, arguments.set), arguments.seed, arguments.speed)
    reader = threading.Thread(target=sys.stdin.read, daemon=True)
    reader.start()
    print("Ready.", flush=True)
    while reader.is_alive():
        arm.step()
    print(json.dumps(arm.world.report()))
    arm.node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
