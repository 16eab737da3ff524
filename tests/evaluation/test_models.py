"""A user's model must earn in `compare` what it earns in the env that it was trained on."""

import sys
import types

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from gymnasium import wrappers as stock
from PIL import Image
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import AUTO_ID, ENV_ID, reward_by_hand

import pass_gym
from pass_gym import SCENARIOS, agents, with_wrappers
from pass_gym.wrappers import AimedAntennas, DelayRamp, DiscreteMoves, RelativeObservation

HALL, STEPS = SCENARIOS["hall"], 8


def rewards(policy, **options):
    options = {"episodes": 2, "steps": STEPS, "references": False, "verbose": False, **options}
    options.update(seed=0, search_effort=2)  # as in the envs of `by_hand`
    return [row["reward"] for row in pass_gym.compare({"mine": policy}, HALL, **options).rows]


def envs_under(*wrappers, env_id=AUTO_ID):
    env = gym.make(env_id, config=HALL)
    for wrapper in wrappers:
        env = wrapper(env)
    return DummyVecEnv([lambda: env])


def lively(model):
    """A new network's actions are all near 0, whatever it sees. Make it move, and by what it sees."""
    if layer := model.actor.mu if isinstance(model, sb3.SAC) else getattr(model.policy, "action_net", None):
        layer.weight.data /= layer.weight.data.norm(dim=1, keepdim=True) / 3
        layer.weight.data[0], layer.bias.data[0] = 0, 0.3
    return model


def as_dict(env):
    space = gym.spaces.Dict(all=env.observation_space, first=gym.spaces.Box(-1, 1, (2,)))
    return stock.TransformObservation(env, lambda seen: {"all": seen, "first": seen[:2]}, space)


def by_hand(model, envs):
    return pytest.approx([reward_by_hand(model, envs, seed, STEPS) for seed in range(2)], abs=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "network", "env_id", "wrappers"),
    [
        (sb3.PPO, "MlpPolicy", AUTO_ID, [RelativeObservation]),
        (sb3.PPO, "MlpPolicy", ENV_ID, [RelativeObservation]),
        (sb3.DQN, "MlpPolicy", AUTO_ID, [RelativeObservation, DiscreteMoves]),
        (sb3.SAC, "MultiInputPolicy", AUTO_ID, [as_dict]),
        (sb3.A2C, "MlpPolicy", AUTO_ID, [lambda env: stock.FrameStackObservation(env, 3)]),
    ],
)
def test_a_model_plays_through_its_wrappers(algorithm, network, env_id, wrappers, tmp_path):
    envs = envs_under(*wrappers, env_id=env_id)
    model = lively(
        algorithm(network, envs, seed=0, **{"buffer_size": 1} if algorithm in (sb3.DQN, sb3.SAC) else {})
    )
    assert rewards(with_wrappers(model, *wrappers)) == by_hand(model, envs)
    model.save(tmp_path / "mine.zip")
    for refused in lambda: rewards(model), lambda: agents.load(tmp_path / "mine.zip", HALL):
        with pytest.raises(ValueError, match="with_wrappers"):
            refused()


def test_the_score_is_the_bare_envs_and_the_picture_is_drawn(tmp_path):
    def moving(observation):
        return np.full(5, 0.5)

    bribed = with_wrappers(moving, lambda env: DelayRamp(env, 10**6), env_id=AUTO_ID)
    assert rewards(bribed) == pytest.approx(rewards(moving), abs=0.01)
    pass_gym.render({"mine": bribed}, HALL, out=tmp_path / "mine.gif", steps=3)
    assert Image.open(tmp_path / "mine.gif").n_frames == 3


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (stock.NormalizeObservation, "would learn new statistics"),
        (lambda env: None, "must return an env"),
        (lambda env: env.unwrapped.configure(height=4) or env, "changes the start, the settings"),
    ],
)
def test_a_wrapper_that_would_be_unfair_is_refused(wrapper, message):
    with pytest.raises(ValueError, match=message):
        rewards(with_wrappers(lambda seen: np.zeros(5), wrapper, env_id=AUTO_ID))


@pytest.mark.parametrize("inner", [AimedAntennas, DiscreteMoves, RelativeObservation])
@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (stock.NormalizeObservation, "NormalizeObservation would learn new statistics"),
        (lambda env: None, "must return an env"),
    ],
)
def test_a_refusal_names_its_cause_whichever_id_the_other_wrappers_need(inner, wrapper, message):
    with pytest.raises(ValueError, match=message):
        rewards(with_wrappers(lambda seen: np.zeros(5), inner, wrapper))


def test_a_short_time_limit_is_named_if_the_episode_cannot_go_on():
    def short(env):
        return stock.TimeLimit(env, 2)

    def resting(*wrappers):
        return with_wrappers(lambda seen: np.zeros((*seen.shape[:-1], 5)), *wrappers, env_id=AUTO_ID)

    assert rewards(resting(short)) == rewards(resting(Monitor)) == rewards(resting())
    for outer in Monitor, lambda envs: VecFrameStack(envs, 2):
        with pytest.raises(ValueError, match=r"TimeLimit.*steps="):
            rewards(resting(short, outer))
    assert rewards(resting(short, Monitor), steps=2) == rewards(resting(), steps=2)


def trained(algorithm, envs):
    options = {"n_steps": 64, "n_epochs": 1} if algorithm is sb3.PPO else {"buffer_size": 100}
    model = lively(algorithm("MlpPolicy", envs, seed=0, **options).learn(64))
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = normalizer.norm_reward = False
    return model


@pytest.mark.parametrize("algorithm", [pytest.param(sb3.PPO, marks=pytest.mark.slow), sb3.SAC])
def test_normalisation_is_found_or_missed_aloud(algorithm, tmp_path, capsys):
    envs = VecNormalize(envs_under())
    model, path = trained(algorithm, envs), tmp_path / "rl_model_64_steps.zip"
    model.save(path)
    for refused in lambda: agents.load(path, HALL), lambda: rewards(algorithm.load(path)):
        with pytest.raises(ValueError, match="statistics are missing"):
            refused()
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert rewards(model, workers=2 if algorithm is sb3.PPO else 1) == pytest.approx(right, abs=1e-4)
    assert rewards(agents.load(path, HALL, normalization=False)) != pytest.approx(right, abs=0.05)
    (tmp_path / AUTO_ID).mkdir()
    for name in "vecnormalize.pkl", f"{AUTO_ID}/vecnormalize.pkl", "rl_model_vecnormalize_64_steps.pkl":
        envs.save(tmp_path / name)
        assert rewards(agents.load(path, HALL)) == pytest.approx(right, abs=0.02)
        assert f"Using the VecNormalize statistics in {tmp_path / name} for" in capsys.readouterr().err
        given = with_wrappers(algorithm.load(path), normalization=tmp_path / name)
        assert rewards(given) == pytest.approx(right, abs=1e-4)
        (tmp_path / name).unlink()


@pytest.fixture(scope="module")
def foreign():
    """Another run's `VecNormalize`."""
    return trained(sb3.PPO, VecNormalize(envs_under(env_id=ENV_ID))).get_env()


@pytest.mark.filterwarnings("error::UserWarning:pass_gym")
@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
def test_a_model_trained_on_raw_observations_gets_them(algorithm, foreign, tmp_path, capsys):
    model = trained(algorithm, envs := envs_under())
    model.save(tmp_path / "mine.zip")
    foreign.save(tmp_path / "vecnormalize.pkl")
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert rewards(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(right, abs=0.02)
    assert "Using" not in capsys.readouterr().err
    forced = agents.load(tmp_path / "mine.zip", HALL, normalization=tmp_path / "vecnormalize.pkl")
    assert rewards(forced) != pytest.approx(right, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*seemingly with norm_obs=False")
@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
@pytest.mark.parametrize(
    ("options", "said"), [({"norm_obs": False}, "Not using"), ({"clip_obs": 1}, "Using")]
)
def test_a_last_observation_in_its_bounds_may_be_raw_or_clipped(
    algorithm, options, said, foreign, tmp_path, capsys
):
    model = trained(algorithm, envs := VecNormalize(envs_under(), **options))
    model.save(tmp_path / "mine.zip")
    (envs if envs.norm_obs else foreign).save(tmp_path / "vecnormalize.pkl")
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert rewards(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(right, abs=0.02)
    assert capsys.readouterr().err.startswith(said)


def test_a_normalised_model_doubts_another_models_statistics(foreign, tmp_path, capsys):
    trained(sb3.SAC, envs := VecNormalize(envs_under())).save(tmp_path / "mine.zip")
    for statistics in envs, foreign:
        statistics.save(tmp_path / "vecnormalize.pkl")
        agents.load(tmp_path / "mine.zip", HALL)
        assert ("another model's" in capsys.readouterr().err) == (statistics is foreign)
    VecNormalize(envs_under(), norm_obs=False).save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(ValueError, match="statistics are missing"):
        agents.load(tmp_path / "mine.zip", HALL)


def test_the_folder_of_an_eval_callback_opens_its_best_model(tmp_path):
    with pytest.raises(ValueError, match=r"no best_model\.zip"):
        agents.load(tmp_path, HALL)
    envs = envs_under(lambda env: stock.TimeLimit(env, STEPS), env_id=ENV_ID)
    saving = EvalCallback(envs, None, None, 1, 8, best_model_save_path=tmp_path, verbose=0, warn=False)
    lively(sb3.A2C("MlpPolicy", envs_under(env_id=ENV_ID), seed=0)).learn(10, saving)
    best = sb3.A2C.load(tmp_path / "best_model.zip")
    right = [reward_by_hand(best, envs, seed, STEPS) for seed in range(2)]
    assert rewards(agents.load(tmp_path, HALL)) == pytest.approx(right, abs=5e-3)


def test_a_zip_that_needs_a_missing_module_names_it(tmp_path, monkeypatch):
    module = types.ModuleType("my_layers")
    module.Bend = type("Bend", (torch.nn.Tanh,), {"__module__": "my_layers"})
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "my_layers", module)
        sb3.A2C("MlpPolicy", envs_under(), policy_kwargs={"activation_fn": module.Bend}).save(tmp_path / "a")
    with pytest.raises(ValueError, match="needs the module my_layers"):
        agents.load(tmp_path / "a.zip", HALL)


@pytest.mark.parametrize("normalized_first", [True, False])
def test_stacked_and_normalised_frames_in_either_order(normalized_first):
    bare = envs_under(RelativeObservation)
    envs = VecFrameStack(VecNormalize(bare), 2) if normalized_first else VecNormalize(VecFrameStack(bare, 2))
    model = trained(sb3.PPO, envs)
    policy = with_wrappers(model, RelativeObservation, lambda envs: VecFrameStack(envs, 2))
    assert rewards(policy) == by_hand(model, envs)


def test_stable_baselines3s_refusal_of_a_gymnasium_batch_names_the_mend():
    with pytest.raises(ValueError, match=r"pass_gym\.agents\.make_vec_env"):
        sb3.PPO("MlpPolicy", gym.make_vec(ENV_ID, 2))
