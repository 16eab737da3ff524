"""All that adapts Stable-Baselines3. Only `vec_env` needs that library to be imported."""
