"""Closed-loop experiments: plants, sensors and events; one trial; sweeps; Gymnasium environments."""
