# PPO for RL Baselines3 Zoo, with values for each id. See docs/learners.md.
MovableWaveguidePASS-Hall-v0: &values
  policy: MlpPolicy
  n_timesteps: 1000000
  n_envs: 128
  n_steps: 25
  batch_size: 800
  n_epochs: 4
  learning_rate: lin_3e-3
  # A move pays off within a few blocks, so a short horizon keeps the noise of later ones out.
  gamma: 0.8
  gae_lambda: 0.8
  normalize:
    norm_obs: false
    norm_reward: true
  # Noisy shares send waveguides from user to user, which makes moving look worse than it is.
  policy_kwargs:
    log_std_init: -1.5

MovableWaveguidePASS-Warehouse-v0: *values
MovableWaveguidePASS-Downloads-v0: *values
MovableWaveguidePASS-LowEnergy-v0: *values

# Its users stay for 30 blocks, so a longer horizon earns more.
MovableWaveguidePASS-Crowd-v0:
  <<: *values
  gamma: 0.95
  gae_lambda: 0.9

# Its blocks last 1 s and not 10 s, so a move pays off over many more of them.
MovableWaveguidePASS-RealTime-v0:
  <<: *values
  gamma: 0.98
  gae_lambda: 0.95

# Its motors are slow, and the way out of a shadow takes more trial and error to find.
MovableWaveguidePASS-Clutter-v0:
  <<: *values
  n_timesteps: 3000000
  gamma: 0.98
  gae_lambda: 0.9
  policy_kwargs:
    log_std_init: -0.7

# A move costs at once and pays a little for fifty blocks, so the horizon is long and the noise small.
MovableWaveguidePASS-Paper-v0:
  <<: *values
  n_timesteps: 3000000
  gamma: 0.97
  normalize:
    norm_obs: true
    norm_reward: true
  policy_kwargs:
    log_std_init: -2.5
  # The least search trains eight times as fast. Score the model on the id as it is.
  env_kwargs:
    search_effort: 1
