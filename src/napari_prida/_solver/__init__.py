"""Float32 planes and volumes in, kernels and sharp images out.

Here is what the three folders share: the problem, and measurements of its noise and spectrum.
"""
