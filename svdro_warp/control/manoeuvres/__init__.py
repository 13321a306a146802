"""Ways round a body, proposed to the optimizer."""
