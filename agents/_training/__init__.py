"""The PPO update, a file for each recipe, and run directories."""
