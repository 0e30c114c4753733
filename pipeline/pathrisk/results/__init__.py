"""Questions put to a stored run."""
