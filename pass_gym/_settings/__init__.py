"""`Config`, and the record of it that kernels read."""
