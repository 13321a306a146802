# For train_policy.py: bring a block to a mark, quickly. The pusher cannot pull, so an overshoot is final.
format: 1
physics: {iterations: 3}
ground: {}

bodies:
  block:
    shape: {box: {size: [0.2, 0.2, 0.05]}}
    mass: 1
    position: [0, 0, 0.025]
    free: [x, z, pitch]
  pusher:
    shape: {sphere: {radius: 0.02}}
    mass: 0.5
    position: [-0.12, 0, 0.025]
    free: [x]
    force_limit: {x: 20}

contacts:
  floor: {between: [block, ground], friction: 0.4}

uncertain:
  block.mass: {uniform: [0.1, 2.0]}
  floor.friction: {uniform: [0.05, 0.8]}

task:
  goals:
    - {body: block, position: [0.4, 0]}
  costs:
    position: {term: goal_position, norm: smooth_abs, weight: 5, terminal: 10}
