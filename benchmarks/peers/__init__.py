"""The rows of `compare.py`. Each row's module has `measure(quick)`, which returns a `Finding`."""
