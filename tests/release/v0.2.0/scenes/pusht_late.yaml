# The block is seen 0.1 s late, and the pushers on time.
extends: pusht.yaml

sensor:
  bodies:
    block: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02, latency: 0.1}
