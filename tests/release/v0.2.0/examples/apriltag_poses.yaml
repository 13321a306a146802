# Settings of apriltag_poses.py for the scene arm_tray. Replace every number with your own.
camera:                       # in pixels, from OpenCV's calibrateCamera
  resolution: [1280, 720]
  focal_length: [1000, 1000]
  centre: [639.5, 359.5]
  distortion: [0, 0, 0, 0, 0]
  latency: 0.05               # s from a frame's exposure to its arrival in the program

# A tag's frame is at its centre: x to the right, y up the print, z out of it. `size` is across the black
# square. `position` and `rpy` (rad, about fixed x, y, z) place it in the frame of what it is on:
# the scene's frame for `world`, and otherwise the body's.
tags:
  0: {on: world, size: 0.16, position: [0.5, -0.36, 0]}
  1: {on: cup, size: 0.07, position: [0, 0, 0.125]}
