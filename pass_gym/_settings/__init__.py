"""`Config`, and the `Params` that kernels read in its place."""
