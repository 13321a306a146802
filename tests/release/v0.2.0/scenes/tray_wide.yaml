# Most of this prior says that the cup will tip before it slides.
extends: tray_cup.yaml

uncertain:
  surface.friction: {uniform: [0.001, 2]}

task: {time_limit: 30}
