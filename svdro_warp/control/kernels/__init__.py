"""The cost in Warp. Import these modules through `physics.variant.specialise`."""
