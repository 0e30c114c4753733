"""One file a product: its columns, its rules, and the claim it becomes."""
