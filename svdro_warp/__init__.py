"""Differentiable rigid bodies and Stein variational distributionally robust control, on NVIDIA Warp."""
