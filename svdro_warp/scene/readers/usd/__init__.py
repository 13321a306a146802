"""UsdPhysics stages and assets."""
