# Written by `svdro identify`. What the log did not determine keeps the scene's prior.
format: 1
extends: pusht
uncertain:
  block.mass:
    normal: [0.9505, 0.1066]
  block.inertia:
    normal: [0.04996, 0.008458]
