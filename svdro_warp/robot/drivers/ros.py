"""A Cartesian controller and a tracker on ROS 2 topics, through the user's own rclpy."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from svdro_warp.robot.drivers.protocol import PERIOD, ConnectionLost, Reading, RobotError, Sighting
from svdro_warp.robot.pose_socket import NEWEST, OLDEST, checked_pose
from svdro_warp.scene import Scene, SceneError
from svdro_warp.scene.extras import MissingExtra
from svdro_warp.scene.geometry.rotations import conjugate, product, turn_between, turned
from svdro_warp.scene.ros_frames import RosFrames, check_topics, numbers_of

try:
    import rclpy
    from geometry_msgs.msg import PoseStamped, WrenchStamped
    from rclpy.exceptions import InvalidTopicNameException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from rosgraph_msgs.msg import Clock
except ImportError as error:
    raise MissingExtra(
        f"ROS 2 cannot be imported ({error}). Source its setup.bash, and run svdro on its Python."
    ) from error

PATIENCE = 10.0  # s of the wall clock, for the topics to be found, or for /clock to go on
FIRST_LOOK = 1.0  # s of it, for objects that may not be in view yet
MESSAGES_PER_TICK = 16  # so that a flood cannot delay a set point
CLOCK_POLL = 0.001  # s
FORCE_SILENCE = 0.5  # s
LARGEST_TURN = 0.35  # rad, of the first move


class RosRobot:
    """Both a `Driver`, whose joints are those of a `ToolPose`, and a `Tracker`. Connecting moves nothing."""

    name = "ros"
    takes_poses = True

    def __init__(self, scene: Scene) -> None:
        (self._tool,), self._scene, self._frames = scene.driven, scene, RosFrames(scene)
        self.bodies = scene.tracked
        check_topics(scene, "poses", [self._tool.name, *self.bodies])
        check_topics(scene, "set_points", [self._tool.name])
        self.complaint: str | None = None
        self._wrong_frame: SceneError | None = None
        self._sightings: list[Sighting] = []
        self._newest: dict[str, Sighting] = {}
        self._ahead: dict[str, float] = {}
        self._force: tuple[float, np.ndarray] | None = None  # when it came, and what it was
        self._clock, self._heard, self._began = 0.0, 0, 0.0 if scene.ros.sim_time else time.monotonic()
        self._tick = 0.0  # the time that was last waited for
        self._context = rclpy.Context()  # of its own, which leaves Ctrl-C to the loop
        self._context.init(args=[])
        self._node = rclpy.create_node("svdro", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)

    def connect(self, commands: bool) -> None:
        """Waits for the tool's topics, and checks their frames. With `commands`, a controller must listen."""
        ros, tool = self._scene.ros, self._tool
        try:
            for body, topic in ros.poses.items():
                depth = 1 if body == tool.name else 30
                self._subscribe(PoseStamped, topic, partial(self._on_pose, body), depth)
            for topic in ros.forces.values():
                self._subscribe(WrenchStamped, topic, self._on_force)
            if ros.sim_time:
                self._subscribe(Clock, "/clock", self._on_clock)
            # Reliable, which every subscriber accepts.
            self._publisher = self._node.create_publisher(PoseStamped, ros.set_points[tool.name], 10)
        except InvalidTopicNameException as error:
            raise self._scene.error("ros", str(error)) from None
        if not self._wait(lambda: not self._missing(commands), PATIENCE):
            found = filter(self._node.count_publishers, dict(self._node.get_topic_names_and_types()))
            dropped = f" A message was dropped, because {self.complaint}." if self.complaint else ""
            raise RobotError(f"{self._missing(commands)}.{dropped} Published here: {', '.join(found)}.")
        self._wait(lambda: len(self._newest) == len(ros.poses), FIRST_LOOK)
        seen = self._newest[tool.name].pose[3:]
        self._upright = seen if tool.is_ball else np.array(tool.orientation)
        if (turn := np.linalg.norm(turn_between(seen, self._upright))) > LARGEST_TURN:
            offset = ros.offsets[tool.name].orientation if tool.name in ros.offsets else [0, 0, 0, 1]
            needed = product(product(offset, conjugate(seen)), self._upright).round(3) + 0.0
            raise self._scene.error(
                f"ros.offsets.{tool.name}",
                f"'{tool.name}' is turned by {np.degrees(turn):.0f} degrees from how the scene has it. "
                f"Turn it by hand, or if it does stand so, write `orientation: {needed.tolist()}` here.",
            )

    def read(self, after: float) -> Reading:
        before, heard = self._now, time.monotonic()
        self._take_messages()
        while (wait := after - self._now) > 1e-6:
            if self._now > before:
                before, heard = self._now, time.monotonic()
            elif time.monotonic() - heard > PATIENCE:
                raise ConnectionLost(f"/clock has stood still for {PATIENCE:g} s")
            time.sleep(CLOCK_POLL if self._scene.ros.sim_time else wait)
            self._take_messages()
        self._tick = max(after, self._tick)
        _, measured, pose = self._newest[self._tool.name]
        turn = turn_between(self._upright, pose[3:])
        felt, force = self._force or (self._now, None)
        if self._now - felt > FORCE_SILENCE:
            measured = min(measured, felt)  # the loop stops for a robot whose report grows old
        return Reading(self._now, np.append(pose[:3], turn), force, measured=measured)

    def follow(self, joints: np.ndarray, velocities: np.ndarray, accelerations: np.ndarray) -> None:
        pose = np.append(joints[:3], turned(self._upright, joints[3:]))
        message = PoseStamped()
        header, place, turn = message.header, message.pose.position, message.pose.orientation
        # The stamp is that of the loop's tick, so that a recording shows no jitter in the set points' speed.
        stamp = self._stamp - (self._now - self._tick + 1e-6) % PERIOD + 1e-6
        header.stamp.sec, header.stamp.nanosec = divmod(round(1e9 * stamp), 10**9)
        header.frame_id = self._frame
        numbers = self._frames.from_scene(self._tool.name, self._frame, pose).tolist()
        place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = numbers
        self._publisher.publish(message)

    def stop(self) -> None:
        """The controller holds the last set point."""

    def receive(self, now: float) -> list[Sighting]:
        sightings, self._sightings = self._sightings, []
        return sightings

    def clear(self) -> None:
        for _ in range(2 * len(self.bodies)):
            self._take_messages()
        self._sightings, self.complaint = [], None

    def where(self, body: str) -> str:
        return self._scene.ros.poses[body]

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.try_shutdown()

    def _subscribe(self, kind: type, topic: str, take: Callable[[Any], None], depth: int = 1) -> None:
        def count_and_take(message: Any) -> None:
            self._heard += 1
            take(message)

        # Best effort, which every publisher serves.
        quality = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._node.create_subscription(kind, topic, count_and_take, quality)

    def _take_messages(self) -> None:
        for _ in range(MESSAGES_PER_TICK):
            before = self._heard
            self._executor.spin_once(timeout_sec=0)
            if self._heard == before:
                break

    def _wait(self, is_done: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not is_done() and time.monotonic() < end:
            self._executor.spin_once(timeout_sec=0.01)
            if self._wrong_frame:
                raise self._wrong_frame
        return is_done()

    def _missing(self, commands: bool) -> str | None:
        ros, tool = self._scene.ros, self._tool.name
        if tool not in self._newest:
            return f"no usable PoseStamped came on {ros.poses[tool]}"
        if ros.forces and self._force is None:
            return f"no WrenchStamped came on {ros.forces[tool]}"
        if commands and not self._publisher.get_subscription_count():
            return f"no controller listens for a PoseStamped on {ros.set_points[tool]}"
        return None

    def _on_pose(self, body: str, message: Any) -> None:
        taken, frame, tool = _seconds(message.header.stamp), message.header.frame_id, self._tool.name
        now, age = self._now, self._stamp - taken
        if not NEWEST < age < OLDEST:
            self.complaint = (
                f"its stamp on {self.where(body)} is {taken:.3f}, and the time here is {self._stamp:.3f}. "
                "Synchronise the clocks, or for a simulator's set `ros.sim_time`"
            )
        elif (pose := checked_pose(numbers_of(message))) is None:
            self.complaint = f"its pose on {self.where(body)} is not a position and a unit quaternion"
        elif body == tool or tool in self._newest:  # the tool's frame is the first to be met
            # A clock that is ahead sets all stamps back alike. Any jitter would pass for shaking.
            ahead = self._ahead[body] = max(self._ahead.get(body, 0.0), -age)
            try:
                sighting = Sighting(body, now - age - ahead, self._frames.to_scene(body, frame, pose))
            except SceneError as error:
                self._wrong_frame, self.complaint = error, error.message
                return
            self._newest[body] = sighting
            if body == tool:
                self._frame = frame
            else:
                self._sightings.append(sighting)

    def _on_clock(self, message: Any) -> None:
        self._clock = _seconds(message.clock)
        self._began = self._began or self._clock

    def _on_force(self, message: Any) -> None:
        force = message.wrench.force
        self._force = self._now, np.array([force.x, force.y, force.z])

    @property
    def _now(self) -> float:
        """The loop's clock, which unlike the stamps' cannot be set back."""
        return (self._clock if self._scene.ros.sim_time else time.monotonic()) - self._began

    @property
    def _stamp(self) -> float:
        return self._clock if self._scene.ros.sim_time else time.time()


def _seconds(stamp: Any) -> float:
    return stamp.sec + 1e-9 * stamp.nanosec
