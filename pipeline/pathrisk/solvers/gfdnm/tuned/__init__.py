"""GFDNM on exact Gaussian kernels, for batches of claims in one dimension.

The state x is a Brownian motion from 0, measured by its variance. Values are deflated, so a step
is a plain convolution. Black-Scholes, Vasicek and Hull-White all take this form.
"""
