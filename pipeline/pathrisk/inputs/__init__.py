"""Trade, market and workflow files become validated objects."""
