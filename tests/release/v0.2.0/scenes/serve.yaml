# An arm carries a bottle of unknown balance and friction across a table, as fast as it dares.
format: 1

bodies:
  tray:
    asset: ../assets/tray.usda
    position: [0.5, -0.3, 0.25]
    free: [x, y]
    drive: {speed: 1, acceleration: 6}
  bottle:
    shape: {cylinder: {radius: 0.03, height: 0.2}}
    mass: 0.5
    position: [0.5, -0.3, 0.36]
    color: [0.2, 0.5, 0.3]

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: tray
    position: [0.18, 0, -0.62]
    mount: {position: [0, 0, 0.04], orientation: [0, 0, 0, 1], radius: 0.03}  # from below, as a waiter does

uncertain:
  bottle.mass: {uniform: [0.1, 1.0]}
  bottle.com_x: {uniform: [-0.015, 0.015]}
  bottle.com_y: {uniform: [-0.015, 0.015]}
  bottle.com_z: {uniform: [-0.06, 0.06]}
  tray-bottle.friction: {uniform: [0.1, 0.8]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    tray: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

task:
  time_limit: 6
  goals:
    - {body: tray, position: [0.5, 0.3], tolerance: {position: 0.01}}
  failures:
    tipped: {body: bottle, tilt_over: 0.17}
    slid: {body: bottle, point: [0, 0, -0.1], relative_to: tray, beyond: [0.02, 0.02]}
