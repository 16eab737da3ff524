# PPO on `hall` for RL Baselines3 Zoo; see docs/learners.md. `pass-gym compare` opens the run's folder.
MovableWaveguidePASS-AutoAntenna-v0:
  env_kwargs:
    scenario: hall
  env_wrapper:
    - pass_gym.wrappers.RelativeObservation
    - pass_gym.wrappers.DelayRamp:
        steps: 25000  # each of the 16 envs counts its own: half of the run
  normalize: true
  n_envs: 16
  n_timesteps: 800000
  policy: MlpPolicy
  policy_kwargs: "dict(log_std_init=-1)"
  n_steps: 200
  batch_size: 400
  n_epochs: 4
  gamma: 0.8
  gae_lambda: 0.8
  learning_rate: lin_2e-3
