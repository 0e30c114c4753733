"""The functions behind the commands. `pathrisk` itself exports the public ones."""
