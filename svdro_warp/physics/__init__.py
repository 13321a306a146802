"""Rigid bodies with softplus contact, in batches. It knows no task."""

from svdro_warp.physics.batch import RolloutBatch
from svdro_warp.physics.simulator import Simulator
from svdro_warp.physics.threads import set_threads

__all__ = ["RolloutBatch", "Simulator", "set_threads"]
