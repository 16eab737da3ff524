"""What `scratch` and `aimed` add for a task: a network for its controls, and weights for new inputs."""
