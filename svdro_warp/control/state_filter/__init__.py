"""The state estimate that every method plans from."""

from svdro_warp.control.state_filter.filter import StateFilter

__all__ = ["StateFilter"]
