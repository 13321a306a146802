# A box that drives itself over a floor. More mass and more friction both hold it back.
format: 1
physics: {iterations: 2}
ground: {friction: 0.3}
bodies:
  sled:
    shape: {box: {size: [0.2, 0.2, 0.04]}}
    mass: 0.5
    position: [0, 0, 0.02]
    force_limit: {x: 5, y: 4}
contacts:
  floor: {between: [sled, ground], friction: 0.3}
uncertain:
  sled.mass: {uniform: [0.3, 0.7]}
  floor.friction: {uniform: [0.1, 0.5]}
sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}
task:
  goals:
    - {body: sled, position: [0.3, 0.1], tolerance: {position: 0.03}}
  costs:
    place: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 3}
controller:
  method: svdro
  samples: 16
  particles: 3
  horizon: 0.3
