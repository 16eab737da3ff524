"""A user's model must earn in `compare` what it earns in the env that it was trained on."""

import base64
import contextlib
import functools
import io
import json
import os
import pickle
import sys
import types
import zipfile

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
from support import AUTO_ID, ENV_ID, play, reward_by_hand

import pass_gym
from pass_gym import SCENARIOS, agents, with_wrappers
from pass_gym._sb3.model import NeedsCodeError, unpickled
from pass_gym.wrappers import AimedAntennas, DelayRamp, DiscreteMoves, RelativeObservation

HALL, STEPS = SCENARIOS["hall"], 8


played_rewards = functools.partial(
    play, where=HALL, episodes=2, steps=STEPS, seed=0, search_effort=2
)  # as `by_hand`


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
    assert played_rewards(with_wrappers(model, *wrappers)) == by_hand(model, envs)
    model.save(tmp_path / "mine.zip")
    for refused in lambda: played_rewards(model), lambda: agents.load(tmp_path / "mine.zip", HALL):
        with pytest.raises(ValueError, match="with_wrappers"):
            refused()


def test_the_score_is_the_bare_envs_and_the_picture_is_drawn(tmp_path):
    def moving(observation):
        return np.full(5, 0.5)

    bribed = with_wrappers(moving, lambda env: DelayRamp(env, 10**6), env_id=AUTO_ID)
    assert played_rewards(bribed) == pytest.approx(played_rewards(moving), abs=0.01)
    pass_gym.render({"mine": bribed}, HALL, out=tmp_path / "mine.gif", steps=3)
    assert Image.open(tmp_path / "mine.gif").n_frames == 3


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (stock.NormalizeObservation, "gathered no statistics"),
        (lambda env: None, "must return an env"),
        (lambda env: env.unwrapped.configure(height=4) or env, "changes the start or the settings"),
    ],
)
def test_a_wrapper_that_would_be_unfair_is_refused(wrapper, message):
    with pytest.raises(ValueError, match=message):
        played_rewards(with_wrappers(lambda seen: np.zeros(5), wrapper, env_id=AUTO_ID))


@pytest.mark.parametrize("inner", [AimedAntennas, DiscreteMoves, RelativeObservation])
@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (stock.NormalizeObservation, "NormalizeObservation of 'mine' has gathered no"),
        (lambda env: None, "must return an env"),
    ],
)
def test_a_refusal_names_its_cause_whichever_id_the_other_wrappers_need(inner, wrapper, message):
    with pytest.raises(ValueError, match=message):
        played_rewards(with_wrappers(lambda seen: np.zeros(5), inner, wrapper))


def test_a_time_limit_among_the_wrappers_gives_way_to_the_length_of_the_table():
    def resting(*wrappers):
        return with_wrappers(lambda seen: np.zeros((*seen.shape[:-1], 5)), *wrappers, env_id=AUTO_ID)

    for outer in Monitor, lambda envs: VecFrameStack(envs, 2):
        assert played_rewards(resting(lambda env: stock.TimeLimit(env, 2), outer)) == played_rewards(
            resting()
        )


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
    for refused in lambda: agents.load(path, HALL), lambda: played_rewards(algorithm.load(path)):
        with pytest.raises(ValueError, match="statistics are missing"):
            refused()
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert played_rewards(model, workers=2 if algorithm is sb3.PPO else 1) == pytest.approx(right, abs=1e-4)
    assert played_rewards(agents.load(path, HALL, normalization=False)) != pytest.approx(right, abs=0.05)
    (tmp_path / AUTO_ID).mkdir()
    for name in "vecnormalize.pkl", f"{AUTO_ID}/vecnormalize.pkl", "rl_model_vecnormalize_64_steps.pkl":
        envs.save(tmp_path / name)
        assert played_rewards(agents.load(path, HALL)) == pytest.approx(right, abs=0.02)
        assert f"Using the VecNormalize statistics in {tmp_path / name} for" in capsys.readouterr().err
        given = with_wrappers(algorithm.load(path), normalization=tmp_path / name)
        assert played_rewards(given) == pytest.approx(right, abs=1e-4)
        (tmp_path / name).unlink()


@pytest.fixture(scope="module")
def foreign():
    """Another run's `VecNormalize`."""
    return trained(sb3.PPO, VecNormalize(envs_under(env_id=ENV_ID))).get_env()


def test_a_model_whose_file_says_that_it_had_no_vec_normalize_gets_raw_observations(
    foreign, tmp_path, capsys
):
    model = trained(sb3.PPO, envs := envs_under())
    model.save(tmp_path / "mine.zip")
    foreign.save(tmp_path / "vecnormalize.pkl")
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert played_rewards(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(right, abs=0.02)
    assert "Using" not in capsys.readouterr().err
    forced = agents.load(tmp_path / "mine.zip", HALL, normalization=tmp_path / "vecnormalize.pkl")
    assert played_rewards(forced) != pytest.approx(right, abs=0.05)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(sb3.SAC, None), (sb3.SAC, {"norm_obs": False}), (sb3.PPO, {"norm_obs": False})],
)
def test_statistics_that_contradict_the_model_are_refused_and_the_mend_works(
    algorithm, options, foreign, tmp_path
):
    envs = envs_under() if options is None else VecNormalize(envs_under(), **options)
    model = trained(algorithm, envs)
    model.save(tmp_path / "mine.zip")
    foreign.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(ValueError, match=r"does not scale observations as.*give False"):
        agents.load(tmp_path / "mine.zip", HALL)
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert played_rewards(f"{tmp_path}/mine.zip:normalization=False") == pytest.approx(right, abs=0.02)


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
@pytest.mark.parametrize("options", [{"norm_obs": False}, {"clip_obs": 1}])
def test_a_model_gets_its_own_statistics_however_they_scale(algorithm, options, tmp_path):
    model = trained(algorithm, envs := VecNormalize(envs_under(), **options))
    model.save(tmp_path / "mine.zip")
    envs.save(tmp_path / "vecnormalize.pkl")
    right = [reward_by_hand(model, envs, seed, STEPS) for seed in range(2)]
    assert played_rewards(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(right, abs=0.02)


def test_statistics_beside_several_models_are_nobodys_until_they_are_named(tmp_path):
    model = trained(sb3.SAC, envs := VecNormalize(envs_under()))
    for name in "mine", "best_model", "rl_model_5_steps":
        model.save(tmp_path / name)
    envs.save(tmp_path / "vecnormalize.pkl")
    zipfile.ZipFile(tmp_path / "data.zip", "w").close()
    right = played_rewards(tmp_path / "mine.zip")
    model.save(tmp_path / "other")
    with pytest.raises(ValueError, match=r"could belong to any of mine\.zip, other\.zip"):
        played_rewards(tmp_path / "mine.zip")
    assert played_rewards(f"{tmp_path}/mine.zip:normalization={tmp_path}/vecnormalize.pkl") == right


def test_the_folder_of_an_eval_callback_opens_its_best_model(tmp_path):
    with pytest.raises(ValueError, match=r"no best_model\.zip"):
        agents.load(tmp_path, HALL)
    envs = envs_under(lambda env: stock.TimeLimit(env, STEPS), env_id=ENV_ID)
    saving = EvalCallback(envs, None, None, 1, 8, best_model_save_path=tmp_path, verbose=0, warn=False)
    lively(sb3.A2C("MlpPolicy", envs_under(env_id=ENV_ID), seed=0)).learn(10, saving)
    best = sb3.A2C.load(tmp_path / "best_model.zip")
    right = [reward_by_hand(best, envs, seed, STEPS) for seed in range(2)]
    assert played_rewards(agents.load(tmp_path, HALL)) == pytest.approx(right, abs=5e-3)


def test_a_zip_that_needs_the_users_code_names_it(tmp_path, monkeypatch):
    module = types.ModuleType("my_layers")
    module.Bend = type("Bend", (torch.nn.Tanh,), {"__module__": "my_layers"})
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "my_layers", module)
        sb3.A2C("MlpPolicy", envs_under(), policy_kwargs={"activation_fn": module.Bend}).save(tmp_path / "a")
    with pytest.raises(ValueError, match=r"needs the code my_layers\.Bend.*PPO\.load"):
        agents.load(tmp_path / "a.zip", HALL)


@pytest.mark.parametrize("normalized_first", [True, False])
def test_stacked_and_normalised_frames_in_either_order(normalized_first):
    bare = envs_under(RelativeObservation)
    envs = VecFrameStack(VecNormalize(bare), 2) if normalized_first else VecNormalize(VecFrameStack(bare, 2))
    model = trained(sb3.PPO, envs)
    policy = with_wrappers(model, RelativeObservation, lambda envs: VecFrameStack(envs, 2))
    assert played_rewards(policy) == by_hand(model, envs)


def test_stable_baselines3s_refusal_of_a_gymnasium_batch_names_the_mend():
    with pytest.raises(ValueError, match=r"pass_gym\.agents\.make_vec_env"):
        sb3.PPO("MlpPolicy", gym.make_vec(ENV_ID, 2))


class Trap:
    def __init__(self, call, *arguments):
        self.reduced = call, arguments

    def __reduce__(self):
        return self.reduced


@pytest.mark.parametrize(
    "place", ["policy_class", "policy_kwargs", "lr_schedule", "policy.pth", "statistics"]
)
def test_no_code_runs_from_a_file(place, tmp_path):
    trap = Trap(os.mkdir, str(tmp_path / "sprung"))
    envs = envs_under()
    sb3.A2C("MlpPolicy", envs).save(tmp_path / "whole")
    with zipfile.ZipFile(tmp_path / "whole.zip") as whole:
        members = {name: whole.read(name) for name in whole.namelist()}
    (tmp_path / "whole.zip").unlink()
    if place == "statistics":
        (tmp_path / "vecnormalize.pkl").write_bytes(pickle.dumps(trap))
    elif place == "policy.pth":
        torch.save(trap, file := io.BytesIO())
        members[place] = file.getvalue()
    else:
        serialized = {":serialized:": base64.b64encode(pickle.dumps(trap)).decode()}
        members["data"] = json.dumps({**json.loads(members["data"]), place: serialized})
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with (
        contextlib.nullcontext() if place == "lr_schedule" else pytest.raises(ValueError, match=r"mine|vecn")
    ):
        played_rewards(tmp_path / "mine.zip")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "name", ["stable_baselines3.common.save_util json_to_data", "torch.nn.modules.module torch", "numpy load"]
)
def test_a_librarys_functions_and_imports_are_no_way_in(name):
    with pytest.raises(NeedsCodeError):
        unpickled("c{}\n{}\n.".format(*name.split()).encode())


def test_a_word_opens_a_model_as_its_algorithm_does(command):
    model = lively(sb3.A2C("MlpPolicy", envs := envs_under(), seed=0))
    model.save("ppo_hall")
    assert played_rewards("ppo_hall") == pytest.approx(
        [reward_by_hand(model, envs, s, STEPS) for s in (0, 1)], abs=0.02
    )
