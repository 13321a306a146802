# Most of this prior says that the block cannot be moved.
extends: pusht.yaml

uncertain:
  block.mass: {uniform: [0.05, 10]}
  block.inertia: {uniform: [0.001, 10]}
  floor.friction: {uniform: [0.05, 1]}

controller:
  rounds: 2
