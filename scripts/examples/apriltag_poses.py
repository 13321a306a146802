"""Publishes object poses for `svdro drive`, from a webcam and AprilTags of the 36h11 family.

    pip install opencv-python-headless
    python scripts/examples/apriltag_poses.py scripts/examples/apriltag_poses.yaml

One tag on the table fixes the world's frame. The camera must stay still: its pose is averaged over the
frames that show that tag, so the arm may hide it afterwards. Upright is as on the official prints.
"""

import argparse
import sys
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from ruamel.yaml import YAML, YAMLError
from scipy.spatial.transform import Rotation

from svdro_warp.robot.pose_socket import PORT, send_poses

FAMILY = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
WORLD = "world"
AVERAGED_FRAMES = 30
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2


class Tag(NamedTuple):
    """A tag's frame has its origin at the centre, x to the right, y up the print and z out of it."""

    body: str  # or WORLD
    size: float  # m, across the black square
    pose: np.ndarray  # (4, 4), in the frame of its body

    def corners(self) -> np.ndarray:
        """In its body's frame, clockwise from the top left."""
        return self.size * SQUARE @ self.pose[:3, :3].T + self.pose[:3, 3]


class Tracker:
    """Images in, poses in the world's frame out."""

    def __init__(self, settings: dict) -> None:
        camera = settings["camera"]
        (fx, fy), (cx, cy) = camera["focal_length"], camera["centre"]
        self._matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], dtype=float)
        self._distortion = np.array(camera.get("distortion", [0] * 5), dtype=float)
        self._tags = {
            int(number): Tag(
                tag["on"],
                float(tag["size"]),
                transform(Rotation.from_euler("xyz", tag.get("rpy", [0, 0, 0])), tag["position"]),
            )
            for number, tag in settings["tags"].items()
        }
        if WORLD not in [tag.body for tag in self._tags.values()]:
            raise ValueError(f"no tag fixes the world's frame. Give the table's tag `on: {WORLD}`")
        parameters = cv2.aruco.DetectorParameters()
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
        self._detector = cv2.aruco.ArucoDetector(FAMILY, parameters)
        self._world_pixels: dict[int, deque] = {}

    def poses(self, image: np.ndarray) -> dict[str, np.ndarray]:
        """Seven numbers for each body that shows a tag. Nothing until the table's tag has been seen."""
        corners, numbers, _ = self._detector.detectMarkers(image)
        seen: dict[str, dict[int, np.ndarray]] = {}
        for number, pixels in zip([] if numbers is None else numbers.ravel().tolist(), corners, strict=True):
            if number in self._tags:
                # OpenCV's drawings of this family are AprilTag's upside down.
                seen.setdefault(self._tags[number].body, {})[number] = np.roll(pixels[0], 2, axis=0)
        for number, pixels in seen.pop(WORLD, {}).items():
            self._world_pixels.setdefault(number, deque(maxlen=AVERAGED_FRAMES)).append(pixels)
        if not self._world_pixels:
            return {}
        averaged = {number: np.mean(frames, axis=0) for number, frames in self._world_pixels.items()}
        camera = np.linalg.inv(self._in_camera(averaged))
        found = {body: camera @ self._in_camera(tags) for body, tags in seen.items()}
        return {
            body: np.concatenate([pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_quat()])
            for body, pose in found.items()
        }

    def _in_camera(self, tags: dict[int, np.ndarray]) -> np.ndarray:
        """The pose of the body that bears these tags, fitted to all of their corners at once.

        A flat tag has two poses that look much alike, so both of each tag are tried.
        """
        points = np.concatenate([self._tags[number].corners() for number in tags])
        pixels = np.concatenate(list(tags.values())).astype(float)
        lens, fits = (self._matrix, self._distortion), []
        for number, own in tags.items():
            tag = self._tags[number]
            found = cv2.solvePnPGeneric(tag.size * SQUARE, own, *lens, flags=cv2.SOLVEPNP_IPPE_SQUARE)
            for turn, shift in zip(*found[1:3], strict=True):
                guess = transform(Rotation.from_rotvec(turn.ravel()), shift.ravel()) @ np.linalg.inv(tag.pose)
                start = cv2.Rodrigues(guess[:3, :3])[0], guess[:3, 3:].copy()
                turn, shift = cv2.solvePnPRefineLM(points, pixels, *lens, *start)
                miss = np.linalg.norm(cv2.projectPoints(points, turn, shift, *lens)[0][:, 0] - pixels)
                fits.append((miss, transform(Rotation.from_rotvec(turn.ravel()), shift.ravel())))
        return min(fits, key=lambda fit: fit[0])[1]


def transform(rotation: Rotation, position: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), position
    return matrix


def publish(source: str, tracker: Tracker, camera: dict, port: int) -> None:
    capture = cv2.VideoCapture(int(source) if source.isdigit() else source)
    if not capture.isOpened():
        sys.exit(f"error: cannot open the camera or video {source}. Choose another with --camera.")
    width, height = camera["resolution"]
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, width)
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
    capture.set(cv2.CAP_PROP_BUFFERSIZE, 1)  # a queued frame would be older than its stamp
    while capture.grab():
        taken = time.time() - camera.get("latency", 0.0)
        image = capture.retrieve()[1]
        if image.shape[:2] != (height, width):
            found = f"{image.shape[1]} x {image.shape[0]}"
            sys.exit(f"error: the images are {found}, and the calibration is for {width} x {height}.")
        poses = tracker.poses(image)
        if poses:
            send_poses(poses, taken, port)
        shown = "; ".join(f"{body} at {pose[:3].round(3)}" for body, pose in poses.items())
        print(f"\r{shown or 'no object, or no table tag yet':<100}", end="", flush=True)
    print("\nThe camera gives no more images.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("settings", type=Path, help="the camera's calibration, and where each tag is")
    parser.add_argument("--camera", default="0", help="a webcam's number, or a video file")
    parser.add_argument("--port", type=int, default=PORT, help="as in `svdro drive --pose-port`")
    parser.add_argument("--draw", type=Path, metavar="DIR", help="write the tags to print, and exit")
    arguments = parser.parse_args()
    try:
        settings = YAML(typ="safe").load(arguments.settings)
        tracker = Tracker(settings)
        width, height = settings["camera"]["resolution"]
    except KeyError as error:
        sys.exit(f"error: {arguments.settings}: lacks the key {error}. See apriltag_poses.yaml.")
    except (OSError, YAMLError, TypeError, ValueError) as error:
        sys.exit(f"error: {arguments.settings}: {error}")
    if arguments.draw:
        arguments.draw.mkdir(parents=True, exist_ok=True)
        for number in settings["tags"]:
            pattern = np.rot90(FAMILY.generateImageMarker(int(number), 800), 2)
            image = np.pad(pattern, ((100, 200), (100, 100)), constant_values=255)
            cv2.putText(image, f"tag {number}, this way up", (100, 1060), cv2.FONT_HERSHEY_SIMPLEX, 2, 0, 3)
            cv2.imwrite(str(arguments.draw / f"tag{number}.png"), image)
        return
    print(f"Publishing to port {arguments.port}, from images of {width} x {height}. Ctrl-C ends it.")
    try:
        publish(arguments.camera, tracker, settings["camera"], arguments.port)
    except KeyboardInterrupt:
        print()


if __name__ == "__main__":
    main()
