# Three bottles in a row across the tray, each with unknowns of its own.
extends: serve.yaml

bodies:
  left: &bottle
    shape: {cylinder: {radius: 0.03, height: 0.2}}
    mass: 0.5
    position: [0.4, -0.3, 0.36]
    color: [0.55, 0.3, 0.15]
  right:
    <<: *bottle
    position: [0.6, -0.3, 0.36]
    color: [0.25, 0.4, 0.65]

uncertain:
  left.mass: {uniform: [0.1, 1.0]}
  left.com_x: {uniform: [-0.015, 0.015]}
  left.com_y: {uniform: [-0.015, 0.015]}
  left.com_z: {uniform: [-0.06, 0.06]}
  tray-left.friction: {uniform: [0.1, 0.8]}
  right.mass: {uniform: [0.1, 1.0]}
  right.com_x: {uniform: [-0.015, 0.015]}
  right.com_y: {uniform: [-0.015, 0.015]}
  right.com_z: {uniform: [-0.06, 0.06]}
  tray-right.friction: {uniform: [0.1, 0.8]}

task:
  failures:
    left_tipped: {body: left, tilt_over: 0.17}
    left_slid: {body: left, point: [0, 0, -0.1], relative_to: tray, centre: [-0.1, 0], beyond: [0.02, 0.02]}
    right_tipped: {body: right, tilt_over: 0.17}
    right_slid: {body: right, point: [0, 0, -0.1], relative_to: tray, centre: [0.1, 0], beyond: [0.02, 0.02]}
