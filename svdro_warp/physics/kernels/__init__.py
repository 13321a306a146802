"""The physics in Warp. Import these modules through `variant.specialise`."""
