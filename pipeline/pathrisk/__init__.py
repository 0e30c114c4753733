"""Batch risk pipeline on Green function and Monte Carlo solvers."""
