# A top-heavy bottle on a tray that grips it, so that any harsh stop tips it.
extends: serve
arms:
  arm:
    model: package://example-robot-data/robots/ur_description/urdf/ur5_robot.urdf
    posture: [-1, -0.68, -0.9, 0, 1.57, 0.22]
truth:
  parameters: {bottle.mass: 0.8, bottle.com_x: 0, bottle.com_y: 0, bottle.com_z: 0.05, tray-bottle.friction: 0.8}
ros:
  poses: {tray: /current_pose, bottle: /bottle/pose}
  set_points: {tray: /target_pose}
  forces: {tray: /wrench}
  sim_time: true
