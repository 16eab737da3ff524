"""From actions to rewards where Python takes part. The env and `simulate` share it."""

from collections.abc import Callable

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.action import drive_all
from pass_gym._envs.rows import columns_of, play, settle_again
from pass_gym._envs.task_calls import Facts
from pass_gym._physics.functions import modelled_rates, objectives_of
from pass_gym._physics.path_model import block_generator, in_lanes, path_factors
from pass_gym._settings.config import Config, has_functions
from pass_gym._settings.record import params

Walk = Callable[[Array], Array]
"""From the delays of W worlds to their users at the instant that is scored, (W, K, 2)."""


def send(
    config: Config, facts: Facts, actions: Array, walk: Walk | None = None, delay_share: float = 1.0
) -> Array | None:
    """Complete the rows as the paper's problem has them. Returns the factors of a `path_model`.

    A task will see only that share of the delay.
    """
    rows, keys, blocks = facts
    factors = None
    if walk is not None or config.path_model is not None:  # both need to know what the motors will do
        columns = columns_of(config)
        waveguides, antennas = owned(columns.get(rows, "waveguides"), columns.get(rows, "antennas"))
        delays = drive_all(config, waveguides, antennas, actions)
        users = columns.get(rows, "users")
        if walk is not None:
            users[...] = walk(delays)
        if config.path_model is not None:
            generators = map(block_generator, keys.tolist(), blocks.tolist())
            factors = path_factors(config, waveguides, antennas, users.copy(), generators)
    play(config, rows, actions, delay_share, None if factors is None else in_lanes(config, factors))
    if has_functions(config):
        channels, rates = (columns_of(config).get(rows, name) for name in ("channel", "rates"))
        for w in range(len(rows) if config.rate_model is not None else 0):
            rates[w] = modelled_rates(config, channels[w])
        settle_again(params(config), objectives_of(config, rates), rows)
    return factors
