"""Names, weights files and Stable-Baselines3's files."""
