"""What `scratch` and `aimed` add for a task: inputs for its state, and a network for its controls."""
