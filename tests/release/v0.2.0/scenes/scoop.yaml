# Two pushers drive a scoop, which takes a puck round a post. The puck is too low for them to touch.
format: 1
physics: {dt: 0.005, iterations: 2}
ground: {friction: 0.4}

bodies:
  puck:
    shape: {cylinder: {radius: 0.04, height: 0.03}}
    mass: 0.2
    position: [-0.3, 0, 0.015]
    color: [0.9, 0.45, 0.12]
  scoop:
    asset: ../assets/scoop.usda
    position: [-0.4, 0, 0.05]
  post:
    shape: {cylinder: {radius: 0.06, height: 0.2}}
    position: [0, -0.04, 0.1]
    free: []
  left: &pusher
    shape: {sphere: {radius: 0.03}}
    mass: 0.5
    position: [-0.6, 0.1, 0.065]
    free: [x, y]
    force_limit: {x: 10, y: 10}
  right:
    <<: *pusher
    position: [-0.6, -0.1, 0.065]

contacts:
  puck_floor: {between: [puck, ground], friction: 0.4}
  scoop_floor: {between: [scoop, ground], friction: 0.3}
  pocket: {between: [puck, scoop], friction: 0.2}

uncertain:
  puck.mass: {uniform: [0.05, 0.6]}
  puck_floor.friction: {uniform: [0.1, 0.7]}
  scoop.mass: {uniform: [0.2, 1.0]}

sensor:
  noise: {position: 0.001, orientation: 0.005, velocity: 0.005, angular_velocity: 0.02}

task:
  time_limit: 20
  goals:
    - {body: puck, position: [0.35, 0], tolerance: {position: 0.02}}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 10, terminal: 5}
    in_pocket: {term: position, body: puck, other: scoop, axes: [1, 1, 0], margin: 0.03, norm: smooth_abs,
                weight: 10, terminal: 5}
    clear_of_post: {term: clearance, body: scoop, other: post, target: [0.15, 0, 0], weight: 500, terminal: 100}
    left_near: {term: distance, body: left, other: scoop, weight: 1}
    right_near: {term: distance, body: right, other: scoop, weight: 1}

controller:
  method: svdro_dual
  particles: 3
  samples: 32
  rounds: 1
  horizon: 0.8
  dt: 0.01
  knots: 17
  noise: [0.001, 0.1]
  servo: {manoeuvres: [scoop]}
