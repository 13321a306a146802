# The paper's hardware object on an arm's tray. After each placement, it is put down somewhere else.
extends: arm_tray.yaml

bodies:
  cup:
    asset: null
    shape: {cylinder: {radius: 0.025, height: 0.11}}
    mass: 0.3
    position: [0.6, 0, 0.315]

uncertain:
  cup.com_x: {uniform: [-0.005, 0.005]}
  cup.com_y: {uniform: [-0.005, 0.005]}
  cup.com_z: {uniform: [-0.02, 0.02]}

events:
  - at_goal: each
    displace: {cup: {around: tray, distance: [0.05, 0.1]}}

task:
  time_limit: 210
  repeat: true
  goal_time_limit: 12.5
  goals:
    - body: cup
      point: [0, 0, -0.055]
      relative_to: tray
      position: [0, 0]
      tolerance: {position: 0.015, tilt: 0.05235987756}
  failures:
    off_the_tray: {point: [0, 0, -0.055]}
