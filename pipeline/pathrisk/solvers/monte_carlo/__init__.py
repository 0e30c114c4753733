"""Monte Carlo: the Langevin solver and the path-integral sampler."""
