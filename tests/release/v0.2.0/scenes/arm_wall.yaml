# An arm's finger pushes a crate round a fixed wall, to a goal behind it.
format: 1
ground: {friction: 0.4}

bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0.35, 0, 0.1]
    free: [x, y, z]
    drive:
      speed: 0.25
      acceleration: 2.5
      force: 30
      workspace: {x: [0.28, 0.72], y: [-0.35, 0.35], z: [0.015, 0.15]}
  crate:
    shape: {box: {size: [0.08, 0.06, 0.04]}}
    mass: 0.4
    position: [0.44, -0.16, 0.02]
  wall:
    shape: {box: {size: [0.2, 0.02, 0.06]}}
    position: [0.42, 0, 0.03]
    free: []

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: finger
    position: [0.007, 0, 0]
    mount: {position: [0, 0, 0.17], mass: 0.1}

contacts:
  tip: {between: [finger, crate], friction: 0.3}
  floor: {between: [crate, ground], friction: 0.4}

uncertain:
  crate.mass: {uniform: [0.05, 1.0]}
  crate.com_x: {uniform: [-0.01, 0.01]}
  crate.com_y: {uniform: [-0.01, 0.01]}
  floor.friction: {uniform: [0.1, 0.8]}

truth:
  parameters:
    crate.mass: {uniform: [0.1, 0.8]}
    floor.friction: {uniform: [0.2, 0.6]}
  start:
    crate: {distance: [0, 0.03], yaw: [-3.141592654, 3.141592654]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    finger: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

task:
  time_limit: 60
  goals:
    - {body: crate, position: [0.44, 0.16], yaw: 0, tolerance: {position: 0.02, yaw: 0.1}}
