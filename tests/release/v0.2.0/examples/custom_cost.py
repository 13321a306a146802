"""A cost term of your own, compiled into the rollout kernel: keep a body out of a disc on the floor."""

from typing import Any

import numpy as np
import warp as wp

import svdro_warp as sv


@wp.func(inline=True)
def keep_out(body: Any, other: Any, target: Any) -> wp.vec3:
    """How deep the body's origin is inside a disc. The term's `target` is [x, y, radius]."""
    x, y = body.position[0] - target.value[0], body.position[1] - target.value[1]
    depth = target.value[2] - wp.sqrt(x * x + y * y + 1e-12)
    return wp.vec3(wp.where(depth < 0.0, 0.0, depth), 0.0, 0.0)


sv.register_cost_term("keep_out", keep_out)

if __name__ == "__main__":
    puddle = {"term": "keep_out", "body": "block", "target": [0.12, 0.02, 0.06], "norm": "smooth_abs"}
    for weight in (0, 1000):
        scene = sv.load_scene("pusht", overrides={"task.costs.puddle": puddle | {"weight": weight}})
        record = sv.run_trial(scene)
        nearest = np.linalg.norm(record.trajectory.states[:, 0, :2] - [0.12, 0.02], axis=1).min()
        print(f"weight {weight}: {record.summary.outcome}, passing {nearest:.3f} m from the puddle's centre")
