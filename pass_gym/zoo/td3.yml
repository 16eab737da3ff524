# TD3 for RL Baselines3 Zoo. See docs/learners.md.
MovableWaveguidePASS-Hall-v0: &values
  policy: MlpPolicy
  n_timesteps: 400000
  n_envs: 32
  buffer_size: 100000
  batch_size: 128
  learning_rate: lin_1e-3
  n_steps: 3
  tau: 0.02
  # Random shares and a short horizon both make moving look worse than it is.
  learning_starts: 2000
  gamma: 0.9
  # All negative budgets rest alike, so an actor that drifts there gets no gradient. The weight decay pulls it
  # back, and the noise keeps trying to move.
  noise_type: normal
  noise_std: 0.5
  policy_kwargs:
    net_arch: [64, 64]
    optimizer_kwargs:
      weight_decay: 0.0001
  normalize:
    norm_obs: true
    norm_reward: true

# Its blocks last 1 s and not 10 s, so a move pays off over many more of them.
MovableWaveguidePASS-RealTime-v0:
  <<: *values
  gamma: 0.98
