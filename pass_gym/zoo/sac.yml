# SAC for RL Baselines3 Zoo, with values for each id. See docs/learners.md.
MovableWaveguidePASS-Hall-v0: &values
  policy: MlpPolicy
  n_timesteps: 600000
  n_envs: 64
  buffer_size: 100000
  batch_size: 128
  learning_starts: 4000
  learning_rate: lin_2e-3
  gamma: 0.8
  # Returns over three steps carry a move's gain back to it sooner.
  n_steps: 3
  tau: 0.02
  ent_coef: auto_0.05
  normalize:
    norm_obs: true
    norm_reward: true
  policy_kwargs:
    net_arch: [64, 64]

MovableWaveguidePASS-Warehouse-v0: *values
MovableWaveguidePASS-Downloads-v0: *values
MovableWaveguidePASS-LowEnergy-v0: *values

# Its users stay for 30 blocks. With a shorter horizon, SAC learns never to move.
MovableWaveguidePASS-Crowd-v0:
  <<: *values
  gamma: 0.95

# Its blocks last 1 s and not 10 s, so a move pays off over many more of them.
MovableWaveguidePASS-RealTime-v0:
  <<: *values
  gamma: 0.98

# Its motors are slow, so a move pays off over many blocks.
MovableWaveguidePASS-Clutter-v0:
  <<: *values
  gamma: 0.98

MovableWaveguidePASS-Paper-v0:
  <<: *values
  gamma: 0.97
  # The least search trains several times as fast. Score the model on the id as it is.
  env_kwargs:
    search_effort: 1
