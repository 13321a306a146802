# An arm's finger swings a door of unknown mass and friction, and leaves it at an angle.
extends: arm_pusht.yaml

bodies:
  finger: {drive: {workspace: {z: [0.015, 0.25]}}}
  block: null
  door:
    shape: {box: {size: [0.3, 0.02, 0.12]}, position: [0.15, 0, 0]}
    mass: 1
    position: [0.38, -0.1, 0.07]
    joint: {hinge: [0, 0, 1], limits: [-0.2, 1.6], friction: 0.3}

contacts:
  tip: {between: [finger, door]}
  floor: null

uncertain: {block.mass: null, block.com_x: null, block.com_y: null, floor.friction: null,
  door.mass: {uniform: [0.3, 2]}, door.joint_friction: {uniform: [0.05, 0.6]}}

truth: null

task:
  time_limit: 20
  goals: [{body: door, joint: 1, tolerance: {joint: 0.05}}]
