"""Stochastic processes and their closed forms."""
