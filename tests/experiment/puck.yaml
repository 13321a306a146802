# The smallest task: a puck of unknown mass drives itself to a point.
format: 1
physics: {gravity: [0, 0, 0]}
bodies:
  puck:
    shape: {sphere: {radius: 0.05}}
    mass: 0.5
    free: [x, y]
    force_limit: {x: 2, y: 2}
uncertain:
  puck.mass: {uniform: [0.3, 0.8]}
sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}
task:
  time_limit: 3
  hold: 0.1
  goals:
    - {body: puck, position: [0.1, 0], tolerance: {position: 0.03}}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
controller: {method: mpc, samples: 16, particles: 3}
