# An arm's finger pushes a T of unknown mass, centre of mass and friction to a goal pose.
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
  block:
    shape:
      - {box: {size: [0.2, 0.05, 0.04]}, position: [0, 0.043, 0]}
      - {box: {size: [0.05, 0.15, 0.04]}, position: [0, -0.057, 0]}
    mass: 0.4
    position: [0.5, -0.12, 0.02]

arms:
  arm:
    model: package://franky_sim/assets/fr3.xml
    carries: finger
    position: [0.007, 0, 0]
    mount: {position: [0, 0, 0.17], mass: 0.1}

contacts:
  tip: {between: [finger, block], friction: 0.3}
  floor: {between: [block, ground], friction: 0.4}

uncertain:
  block.mass: {uniform: [0.05, 1.0]}
  block.com_x: {uniform: [-0.01, 0.01]}
  block.com_y: {uniform: [-0.01, 0.01]}
  floor.friction: {uniform: [0.1, 0.8]}

truth:
  parameters:
    block.mass: {uniform: [0.1, 0.8]}
    floor.friction: {uniform: [0.2, 0.6]}
  start:
    block: {distance: [0, 0.06], yaw: [-3.141592654, 3.141592654]}

sensor:
  delay: 0.05
  noise: {position: 0.002, orientation: 0.01, velocity: null, angular_velocity: null, lost_frames: 0.1, rate: 30, latency: 0.1}
  bodies:
    finger: {position: 1e-4, orientation: 1e-4, velocity: null, angular_velocity: null}

task:
  time_limit: 40
  goals:
    - {body: block, position: [0.5, 0.12], yaw: 0.7853981634, tolerance: {position: 0.01, yaw: 0.05}}
