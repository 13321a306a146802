"""Ways round a body, proposed to the optimizer."""

from svdro_warp.control.manoeuvres.proposer import Manoeuvres

__all__ = ["Manoeuvres"]
