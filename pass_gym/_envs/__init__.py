"""The Gymnasium envs. `step.step` is one block, from the action to the next observation."""
