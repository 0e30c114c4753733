"""Trades and a market become batches of claims, and solvers value them."""
