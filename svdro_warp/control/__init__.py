"""Costs, risks, optimizers and the controller that joins them to a belief."""

from svdro_warp.control.controller import Controller
from svdro_warp.control.costs import register_cost_term
from svdro_warp.control.methods import (
    METHODS,
    register_belief,
    register_optimizer,
    register_proposer,
    register_risk,
)

__all__ = [
    "METHODS",
    "Controller",
    "register_belief",
    "register_cost_term",
    "register_optimizer",
    "register_proposer",
    "register_risk",
]
