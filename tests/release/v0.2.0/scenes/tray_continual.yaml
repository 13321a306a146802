# After each placement, the cup is put down somewhere else.
extends: tray_cup.yaml

events:
  - at_goal: each
    displace: {cup: {around: tray, distance: [0.05, 0.1]}}

task:
  time_limit: 210
  repeat: true
  goal_time_limit: 12.5
  goals:
    - body: cup
      point: [0, 0, -0.125]
      relative_to: tray
      position: [0, 0]
      tolerance: {position: 0.015, tilt: 0.05235987756}
