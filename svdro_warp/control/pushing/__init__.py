"""A planner that thinks in pushes."""

from svdro_warp.control.pushing.settings import is_pushing_task, pushing_settings

__all__ = ["is_pushing_task", "pushing_settings"]
