"""What a trial or a sweep leaves to look at: the USD replay, plots and an animation."""
