"""The recipe `scratch` in a room with clutter, where the agent keeps a belief."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import read_rows, started

import pass_gym
from pass_gym import SCENARIOS, agents, tasks
from pass_gym.agents._networks.inputs import BELIEVED, PAIR, view

ROOM = SCENARIOS["clutter"]
TINY = {"envs": 4, "rollout": 2, "episode": 4, "minibatch": 8}


def test_its_inputs_say_what_a_move_out_of_a_shadow_would_save():
    """One user stands at (20, 10), and a wall across the room hides the waveguide at y = 14 from them."""
    room = replace(ROOM, num_waveguides=1, num_users=1, initial_layout=[14])
    _, observation = started(config=room, clutter=1, options={"users": [[20, 0.5]]})
    seen = replace(pass_gym.read_observation(room, observation[None]), users=np.array([[[20.0, 10]]]))
    wall = np.tile(np.float32([0, 12.5, 48, 13, 2.9])[None, None, :, None], 16)
    inputs = view(room, seen, boxes=wall)[0, 0, 0, PAIR : PAIR + BELIEVED]
    distances = 4 + 3 * np.array([0, -0.25, 0.25, -0.75, 0.75, -1.8, 1.8])
    costs = (9 + distances**2) * np.where(distances > 2.6, 100, 1)
    np.testing.assert_allclose(inputs, np.arcsinh(10 * (1 - costs / costs[0])).clip(-4, 4), atol=0.01)


@pytest.mark.slow
def test_a_run_keeps_a_belief_by_default_and_has_mapping_beside_it(tmp_path, short_validation, quick_curves):
    run = agents.train(ROOM, out=tmp_path / "a", steps=16, hyperparameters=TINY, verbose=False)
    assert json.loads((run / "run.json").read_text())["hyperparameters"]["belief_changes"] > 0
    assert "mapping" in [row["policy"] for row in read_rows(run / "learning_curve.csv")]
    agents.train(out=run, steps=32, resume=True, verbose=False)
    assert agents.load(run, ROOM).predict(started(config=ROOM)[1])[1] is not None  # its memory

    adapted = agents.train(
        ROOM, out=tmp_path / "b", init="ppo-general", steps=8, hyperparameters=TINY, verbose=False
    )
    assert agents.load(adapted, ROOM)._network._believes


def test_a_belief_is_refused_where_it_cannot_place_the_antennas(tmp_path):
    for config, recipe in (ROOM, "aimed"), (replace(ROOM, task=tasks.Uplink("power")), "scratch"):
        with pytest.raises(ValueError, match="belief_changes needs the recipe scratch"):
            agents.train(config, out=tmp_path, recipe=recipe, hyperparameters={"belief_changes": 5})


def test_an_agent_without_a_belief_says_so():
    with pytest.warns(UserWarning, match="ppo-general does not look at the shadows"):
        agents.load("ppo-general", ROOM)
