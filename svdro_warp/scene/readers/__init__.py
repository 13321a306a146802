"""Files into plain data and assets."""
