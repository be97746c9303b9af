"""Every figure in the docs that needs no board. Run `python -m benchmarks`."""
