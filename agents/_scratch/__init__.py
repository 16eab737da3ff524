"""The `scratch` recipe: PPO from random weights, in which each waveguide picks a user to go toward."""
