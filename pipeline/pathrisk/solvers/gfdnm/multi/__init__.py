"""Matrix-free GFDNM for Gaussian processes in up to four dimensions."""
