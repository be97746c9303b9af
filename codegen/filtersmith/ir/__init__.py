"""The scalar program: nodes, kernels, and their lowering to instructions."""
