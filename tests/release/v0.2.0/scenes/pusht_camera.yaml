# A camera sees the block: its pose only, and not in every frame.
extends: pusht.yaml

sensor:
  bodies:
    block: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1}
