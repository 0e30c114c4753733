"""Numerical methods: arrays in, arrays out. They know no dates and no trades."""
