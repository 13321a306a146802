# The bottle may be as slippery as ice, so the tray leans into its acceleration, as a waiter's does.
extends: serve.yaml

bodies:
  tray:
    free: [x, y, z, roll, pitch]
    drive:
      angular_speed: 1.5
      angular_acceleration: 12
      tilt: 0.4
      workspace: {y: [-0.37, 0.37]}  # beyond it, the arm cannot tilt the tray

uncertain:
  tray-bottle.friction: {uniform: [0.03, 0.8]}

task:
  failures:
    tipped: {tilt_from: tray}
