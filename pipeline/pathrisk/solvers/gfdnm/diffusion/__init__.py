"""GFDNM for any diffusion in one dimension, with the Green function over a polynomial basis."""
