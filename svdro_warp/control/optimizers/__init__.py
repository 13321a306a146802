"""Optimizers of a plan. Each round of each one evaluates the objective's candidates exactly once."""

from svdro_warp.control.optimizers.cem import CEM
from svdro_warp.control.optimizers.gradient import GradientDescent, Refined
from svdro_warp.control.optimizers.mppi import MPPI
from svdro_warp.control.optimizers.protocols import Objective, Optimizer
from svdro_warp.control.optimizers.sampling import PredictiveSampling
from svdro_warp.control.optimizers.stein import SteinPlans

__all__ = [
    "CEM",
    "MPPI",
    "GradientDescent",
    "Objective",
    "Optimizer",
    "PredictiveSampling",
    "Refined",
    "SteinPlans",
]
