# An arm's finger shuts a drawer of unknown mass and friction, to a set depth.
extends: arm_door.yaml

bodies:
  door: null
  drawer:
    shape: {box: {size: [0.2, 0.2, 0.06]}}
    mass: 1
    position: [0.52, 0, 0.04]
    joint: {slide: [0, 1, 0], limits: [-0.05, 0.2], friction: 5}

contacts:
  tip: {between: [finger, drawer]}

uncertain:
  door.mass: null
  door.joint_friction: null
  drawer.mass: {uniform: [0.3, 2]}
  drawer.joint_friction: {uniform: [1, 10]}

task:
  goals: [{body: drawer, joint: 0.12, tolerance: {joint: 0.005}}]
