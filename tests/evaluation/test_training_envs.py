"""A model tells what it was trained under, in any kind of batch. It gets that, or the call is refused."""

import functools
import gc
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as stock
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import reward_by_hand, rewards

import pass_gym
from pass_gym import SCENARIOS, agents, with_wrappers

pytestmark = pytest.mark.usefixtures("blank_plots")

HALL_ID = "MovableWaveguidePASS-Hall-v0"
STEPS = 5
SHORT = {"episodes": 2, "seed": 0, "steps": STEPS}


class Mirrored(gym.Wrapper):
    def step(self, action):
        return self.env.step(-action)


class Negated(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


def stacked(envs):
    return VecFrameStack(envs, 2)


def single(*wrappers, **settings):
    return functools.reduce(lambda env, wrapper: wrapper(env), wrappers, gym.make(HALL_ID, **settings))


def trained(envs):
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=0, device="cpu").learn(16)
    model.policy.action_net.weight.data *= 100
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = normalizer.norm_reward = False
    return model


def compare(policy, where=HALL_ID, **options):
    return pass_gym.compare({"mine": policy}, where, references=False, verbose=False, **SHORT, **options)


def by_hand(model):
    return pytest.approx([reward_by_hand(model, model.env, seed, STEPS) for seed in range(2)], abs=1e-4)


BATCHES = {
    "dummy": lambda: DummyVecEnv([single]),
    "native": lambda: agents.make_vec_env(env_id=HALL_ID),
}


@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize(
    "wrappers", [[VecNormalize], [stacked], [VecNormalize, stacked], [stacked, VecMonitor, VecNormalize]]
)
def test_a_model_brings_its_frames_and_statistics_in_every_form(batch, wrappers):
    model = trained(functools.reduce(lambda envs, wrapper: wrapper(envs), wrappers, BATCHES[batch]()))
    expected = by_hand(model)
    for policy in model, model.predict, functools.partial(model.predict, deterministic=True):
        assert rewards(compare(policy)) == expected
    assert rewards(compare(model, single())) == expected
    assert list(pass_gym.record(model, HALL_ID, **SHORT)["reward"].mean(axis=1)) == expected
    swept = pass_gym.sweep({"mine": model}, "height", [3], HALL_ID, verbose=False, **SHORT)
    assert [row["reward"] for row in swept.rows] == expected


@pytest.mark.parametrize("kind", [DummyVecEnv, pytest.param(SubprocVecEnv, marks=pytest.mark.slow)])
def test_a_missing_wrapper_is_refused_with_both_lists_and_each_mend_works(kind):
    def make():
        import pass_gym  # noqa: F401 (in the env's own process)

        return stock.TransformAction(gym.make("MovableWaveguidePASS-Hall-v0", height=4), np.negative, None)

    model = trained(kind([make]))
    both = f"trained on {HALL_ID} under TransformAction, and would play on {HALL_ID}\\."
    with pytest.raises(ValueError, match=both):
        rewards(compare(model))
    assert rewards(compare(model, make())) == by_hand(model)
    named = with_wrappers(model, lambda env: stock.TransformAction(env, np.negative, None), env_id=HALL_ID)
    with pytest.warns(UserWarning, match=r"other settings .*: height=4\.0, not 3\.0"):
        rewards(compare(named, SCENARIOS["hall"]))

    # A copy of a function that holds the model must leave the pipes of its batch alone.
    policy = {"mine": lambda observation: model.predict(observation, deterministic=True)[0]}
    pass_gym.sweep(policy, "height", [3, 4], HALL_ID, verbose=False, **SHORT)
    gc.collect()
    assert model.env.get_attr("config")[0].height == 4
    model.env.close()
    if kind is SubprocVecEnv:
        with pytest.warns(UserWarning, match="closed .* not checked"):
            assert "not checked" in compare(model).latex()


@pytest.mark.parametrize("order", [(Negated, VecNormalize), (VecNormalize, Negated)])
def test_a_wrapper_of_batches_must_be_named_and_the_statistics_keep_their_place(order, tmp_path):
    model = trained(order[1](order[0](DummyVecEnv([lambda: single(Mirrored)]))))
    with pytest.raises(ValueError, match="under Mirrored, Negated, and would play"):
        rewards(compare(model, single(Mirrored)))
    assert rewards(compare(with_wrappers(model, Mirrored, Negated, env_id=HALL_ID))) == by_hand(model)

    model.save(tmp_path / "mine")
    model.get_vec_normalize_env().save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(ValueError, match="Nothing tells where the VecNormalize"):
        rewards(compare(with_wrappers(tmp_path / "mine", Mirrored, Negated, env_id=HALL_ID)))
    loading = functools.partial(VecNormalize.load, tmp_path / "vecnormalize.pkl")
    listed = [loading if kind is VecNormalize else kind for kind in order]
    told = with_wrappers(tmp_path / "mine", Mirrored, *listed, env_id=HALL_ID, normalization=False)
    assert rewards(compare(told)) == by_hand(model)


def test_a_normalize_observation_must_have_the_statistics_of_the_training():
    env = single(stock.NormalizeObservation)
    model = trained(env)
    other = single(stock.NormalizeObservation)
    for _ in range(2):  # new, and then with statistics of its own
        with pytest.raises(ValueError, match="other statistics than in its training"):
            rewards(compare(model, other))
        other.reset(seed=0)
        other.step(np.ones(3))
    other.obs_rms = env.obs_rms
    earned = rewards(compare(model, env)), rewards(compare(model, other))
    env.update_running_mean = False
    assert earned == (by_hand(model), by_hand(model))


def test_other_settings_are_played_and_the_row_says_so(tmp_path):
    with pytest.warns(UserWarning, match="waveguide_speed=1"):
        compare(trained(single(waveguide_speed=1)), out=tmp_path)
    opened = pass_gym.load_comparison(tmp_path)
    assert opened.rows[0]["other_settings"] == "waveguide_speed=1.0, not 2.0"
    assert "mine was trained with other settings than it plays in: waveguide_speed=1.0" in opened.latex()


def test_each_hint_names_only_what_the_call_takes():
    model = trained(single())
    with pytest.raises(ValueError, match="with_wrappers") as raised:
        pass_gym.benchmark({"mine": model}, rooms=["drawn-02"])
    assert "--env" not in str(raised.value)
    with pytest.raises(ValueError, match="Pass its id") as raised:
        rewards(compare(model, BATCHES["native"]()))
    assert "envs[0]" not in str(raised.value)


def test_a_row_is_known_by_its_object_and_not_by_its_label(tmp_path):
    policies = {"mpc": lambda _: np.zeros(3), "sparse-fpw": lambda _: np.ones(3), "mine": "sparse-fpw"}
    pass_gym.compare(policies, HALL_ID, out=tmp_path, verbose=False, **SHORT)
    opened = pass_gym.load_comparison(tmp_path)
    assert [note.partition(" a waveguide")[0] for note in opened.notes] == ["mpc never moved"]
    assert opened.against == "mine"
    assert [row.get("built_in_policy") for row in opened.rows[:6:2]] == [None, None, "sparse-fpw"]


def test_an_agents_caution_is_saved_and_a_function_gets_no_hint_to_learn(tmp_path):
    env = Mirrored(gym.make("MovableWaveguidePASS-v0", scenario="hall"))
    policies = {"far": "ppo-paper", "mine": lambda _: np.ones(21)}
    pass_gym.compare(policies, env, out=tmp_path, verbose=False, **SHORT)
    text = pass_gym.load_comparison(tmp_path).latex()
    assert "The agent ppo-paper was trained" in text
    assert "ready to learn" not in text


ZOO_CONFIG = """!!python/object/apply:collections.OrderedDict
- - - callback
    - !!python/object/apply:os.mkdir [sprung]
  - - env_kwargs
    - height: 4
  - - normalize
    - "dict(norm_obs=True)"
  - - vec_env_wrapper
    - - stable_baselines3.common.vec_env.VecMonitor
      - ? !!python/name:stable_baselines3.common.vec_env.vec_frame_stack.VecFrameStack ''
        : n_stack: 2
"""


def test_the_files_of_rl_zoo_tell_the_same_and_run_no_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = trained(VecNormalize(stacked(DummyVecEnv([lambda: single(height=4)]))))
    records = tmp_path / HALL_ID
    records.mkdir()
    (records / "config.yml").write_text(ZOO_CONFIG)
    model.save(tmp_path / f"{HALL_ID}.zip")
    with pytest.raises(ValueError, match="statistics are missing"):
        rewards(compare(tmp_path))
    model.env.save(records / "vecnormalize.pkl")
    assert rewards(compare(tmp_path, single(height=4))) == by_hand(model)
    with pytest.warns(UserWarning, match="height=4"):
        rewards(compare(tmp_path))
    assert not (tmp_path / "sprung").exists()
    (records / "config.yml").write_text(ZOO_CONFIG[:70] + "[")
    with pytest.raises(ValueError, match="Cannot tell from RL Zoo's files"):
        rewards(compare(tmp_path))


def test_the_table_says_if_no_row_went_through_the_wrappers():
    assert "No row went through your wrappers (Mirrored)" in compare("chase", single(Mirrored)).latex()
    assert "your wrappers" not in compare("chase", single(stock.RecordEpisodeStatistics)).latex()


@pytest.mark.parametrize("name", ["Alias", "add_mine"])
def test_rl_zoo_may_name_a_wrapper_by_an_alias_or_a_function(name, tmp_path, monkeypatch):
    module = types.ModuleType("my_wrappers")
    vars(module).update(Alias=Mirrored, add_mine=lambda env: Mirrored(env))
    monkeypatch.setitem(sys.modules, "my_wrappers", module)
    model = trained(single(Mirrored))
    model.save(tmp_path / "best_model.zip")
    (tmp_path / HALL_ID).mkdir()
    (tmp_path / HALL_ID / "config.yml").write_text(f"env_wrapper: my_wrappers.{name}")
    assert rewards(compare(tmp_path, single(Mirrored))) == by_hand(model)
    with pytest.raises(ValueError, match=f"trained on {HALL_ID} under"):
        rewards(compare(tmp_path, single()))
