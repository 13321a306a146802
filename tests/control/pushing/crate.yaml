# A finger and a crate, seen without delay.
format: 1
physics: {dt: 0.01, iterations: 8}
ground: {friction: 0.4}
bodies:
  finger:
    shape: {sphere: {radius: 0.01}}
    position: [0.4, 0.08, 0.015]
    free: [x, y, z]
    drive:
      speed: 0.3
      acceleration: 3
      force: 30
      workspace: {x: [0.2, 0.7], y: [-0.3, 0.3], z: [0.015, 0.15]}
  crate:
    shape: {box: {size: [0.08, 0.06, 0.04]}}
    mass: 0.4
    position: [0.4, -0.08, 0.02]
uncertain:
  crate.mass: {uniform: [0.1, 1.0]}
  crate-ground.friction: {uniform: [0.2, 0.6]}
sensor:
  noise: {position: 0.001, orientation: 0.005}
task:
  time_limit: 15
  hold: 0.1
  goals:
    - {body: crate, position: [0.4, 0.1], yaw: 1.0, tolerance: {position: 0.015, yaw: 0.1}}
controller: {method: mpc, window: 8}
