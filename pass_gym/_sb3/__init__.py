"""All that adapts Stable-Baselines3. `models` and `normalization` can be imported without it."""
