"""The Green function deterministic numerical method."""
