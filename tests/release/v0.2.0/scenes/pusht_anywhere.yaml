# The pushers have to find their way round the block.
extends: pusht.yaml

truth:
  start:
    block: {distance: [0, 0.3], yaw: [-3.141592654, 3.141592654]}

task: {time_limit: 30}
