# A camera sees the cup: its pose only, and not in every frame.
extends: tray_cup.yaml

sensor:
  bodies:
    cup: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1}
