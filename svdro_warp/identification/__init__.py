"""From a recorded log to a posterior over a scene's uncertain parameters."""
