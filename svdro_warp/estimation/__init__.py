"""The state estimate that every method plans from."""

from svdro_warp.estimation.estimator import Estimator
from svdro_warp.estimation.filter import StateFilter
from svdro_warp.estimation.plausibility import MeasurementWarning

__all__ = ["Estimator", "MeasurementWarning", "StateFilter"]
