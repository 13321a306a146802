# A puck drives itself to a point, past a loose box. Its names would be markup, if they were not escaped.
format: 1
ground: {friction: 0.3}
bodies:
  "<b>puck</b>":
    shape: {sphere: {radius: 0.05}}
    mass: 0.5
    position: [0, 0, 0.06]
    free: [x, y]
    force_limit: {x: 2, y: 2}
  box:
    shape: {box: {size: [0.1, 0.1, 0.04]}}
    mass: 0.2
    position: [0, 0.4, 0.02]
contacts:
  floor: {between: [box, ground], friction: 0.3}
uncertain:
  "<b>puck</b>.mass": {uniform: [0.3, 0.8]}
sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}
events:
  - {at_time: 1000, add_mass: {body: box, mass: 0.1, position: [0, 0, 0]}}
task:
  time_limit: 1
  hold: 0.1
  goals:
    - {body: "<b>puck</b>", position: [0.1, 0], tolerance: {position: 0.02}}
  failures:
    "<i>lost</i>": {body: box, beyond: [1, 1]}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
    calm: {term: velocity, body: "<b>puck</b>", weight: 0.5}
controller: {method: mpc, samples: 64, particles: 3, accepted_risk: 0.001}
