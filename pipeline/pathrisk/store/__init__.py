"""The Zarr layout of a run: writing, publishing and reading."""
