# Written by `svdro identify`. What the log did not determine keeps the scene's prior.
format: 1
extends: pusht
uncertain:
  block.mass:
    normal: [1.033, 0.02092]
  block.inertia:
    normal: [0.05994, 0.002328]
  floor.friction:
    normal: [0.4258, 0.008998]
