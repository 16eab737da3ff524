"""What the paper's experiments measure on one draw of the users. Each function returns rates by scheme.

The searches keep the window that the paper prints, however much room the antennas need.
"""

import dataclasses
import functools
import time

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_for, outcome
from pass_gym._envs.observation import Scene
from pass_gym._physics import motors
from pass_gym._physics.bounds import DISTRIBUTED, array_rate, bound_for, fixed_arrays, loose_bound
from pass_gym._physics.placement import Placement, initial_placement, initial_waveguides, nearest_feasible
from pass_gym._physics.rates import cases_of, evaluate
from pass_gym._physics.scatterers import unpack_scatterers
from pass_gym._search.ascent import ascend
from pass_gym._search.limits import pinned
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.params import params
from pass_gym._users.mobility import drawn_users
from pass_gym.baselines._policies.schemes import delay_aware_action
from pass_gym.baselines._searches import paper
from pass_gym.baselines._searches.paper import realisations, statistical_waveguides

Rates = dict[str, float]
SINGLE_USER_ERRORS = (0.2, 1.0)
RUN_TIME = "run time of "
_USERS, _CHANNEL, _TRAINING = range(3)


def _seed(seed: int, purpose: int) -> int:
    return 3 * seed + purpose


def users_for(config: Config, seed: int) -> Array:
    return drawn_users(config, np.random.SeedSequence(_seed(seed, _USERS)).generate_state(1, np.uint64)[0])


def _draw(config: Config, seed: int) -> tuple[Array, Array, Array]:
    """The users as the search sees them, the users as they are, and their scatterers."""
    seen = users_for(config, seed)
    true, scatterers = realisations(config, seen, 1, _seed(seed, _CHANNEL))
    return seen, true[0], scatterers[0]


def _layout(config: Config, name: str) -> Array:
    return initial_waveguides(dataclasses.replace(config, initial_layout=name))


def _two_scale(config: Config, users: Array, scatterers: Array, limits: Array | None = None) -> Placement:
    waveguides, room = paper.search_room(config, None)
    limits = room if limits is None else limits
    start = paper.random_start(config, waveguides)
    stages = paper.two_scale_stages(config, antenna_window=paper.printed_window(config))
    return ascend(config, stages, users, scatterers, start, limits)


def placement_of(scheme: str, config: Config, users: Array, scatterers: Array) -> Placement:
    """Return the placement for `proposed`, `sparse-fpw` or `dense-fpw`."""
    if scheme != "proposed":
        waveguides = _layout(config, scheme.removesuffix("-fpw"))
    elif config.num_users == 1:
        waveguides = paper.round_user(config, users, paper.search_room(config, None)[0])
    else:
        return _two_scale(config, users, scatterers)
    return paper.place_antennas(config, users, scatterers, waveguides, window=paper.printed_window(config))


def _all_schemes(
    config: Config, seed: int, seen: Array, true: Array, scatterers: Array
) -> tuple[Rates, Placement]:
    rates = {}
    found = {}
    for scheme in "proposed", "sparse-fpw", "dense-fpw":
        began = time.perf_counter()
        found[scheme] = placement_of(scheme, config, seen, scatterers)
        rates[RUN_TIME + scheme] = time.perf_counter() - began
        rates[scheme] = evaluate(config, found[scheme], true, scatterers)
    for name, positions in fixed_arrays(config, seed).items():
        rates[name] = array_rate(config, positions, true, scatterers)
    rates["tight-bound"] = float(bound_for(config, cases_of(found["proposed"], true, scatterers))[0])
    return rates, found["proposed"]


def schemes(config: Config, seed: int) -> Rates:
    return _all_schemes(config, seed, *_draw(config, seed))[0]


def single_user(config: Config, seed: int) -> Rates:
    """Return the rates of one user, with that of the proposed placement when the user has strayed."""
    seen, true, scatterers = _draw(config, seed)
    rates, proposed = _all_schemes(config, seed, seen, true, scatterers)
    del rates["tight-bound"]
    if config.rician_factor_db is None:
        rates["loose-bound"] = loose_bound(config)
    for error in SINGLE_USER_ERRORS:
        strayed = _draw(_with_error(config, error), seed)[1]
        rates[f"proposed, ξ = {error:g} m"] = evaluate(config, proposed, strayed, scatterers)
    return rates


@functools.lru_cache(maxsize=8)
def _with_error(config: Config, error: float) -> Config:
    return dataclasses.replace(config, location_error=error)


def partial_mobility(config: Config, seed: int) -> Rates:
    """As in the paper, and unlike in the env, movable waveguides may pass fixed ones."""
    seen, true, scatterers = _draw(config, seed)
    rates = {}
    for layout in "sparse", "dense":
        laid_out = dataclasses.replace(config, initial_layout=layout)
        limits = pinned(initial_waveguides(laid_out))
        limits[movable_mask(config)] = 0, config.size_y
        found = _two_scale(laid_out, seen, scatterers, limits)
        # In a crowded region, more may have got between two fixed ones than fit there.
        found = nearest_feasible(config, found.waveguides, found.antennas)
        rates[f"proposed, others {layout}"] = evaluate(config, found, true, scatterers)
    return rates


def throughput(config: Config, seed: int) -> Rates:
    """Bit/Hz in one block that starts from the initial layout."""
    seen, true, scatterers = _draw(config, seed)
    p = params(config)
    here = initial_placement(config)
    scene = Scene(seen, np.zeros_like(seen), np.zeros(len(seen)), here, unpack_scatterers(scatterers))
    actions = {
        "proposed": action_for(config, here, _two_scale(config, seen, scatterers)),
        "delay-aware": delay_aware_action(config, scene, paper.printed_window(config)),
    }
    ends = {name: outcome(config, here, action) for name, action in actions.items()}
    ends["sparse-fpw"] = placement_of("sparse-fpw", config, seen, scatterers), 0.0
    carried = {
        name: motors.throughput(p, delay, evaluate(config, end, true, scatterers))
        for name, (end, delay) in ends.items()
    }
    distributed = array_rate(config, fixed_arrays(config, seed)[DISTRIBUTED], true, scatterers)
    return {**carried, DISTRIBUTED: motors.throughput(p, 0.0, distributed)}


def ergodic(config: Config, seed: int, count: int) -> Rates:
    """Means over `count` channel realisations. The statistical plan is made on as many others."""
    seen = users_for(config, seed)
    totals = dict[str, float]()
    window = paper.printed_window(config)
    planned = statistical_waveguides(
        config, seen, initial_waveguides(config), count, _seed(seed, _TRAINING), window
    )
    for true, scatterers in zip(*realisations(config, seen, count, _seed(seed, _CHANNEL)), strict=True):
        rates, _ = _all_schemes(config, seed, seen, true, scatterers)
        found = paper.place_antennas(config, seen, scatterers, planned, window=window)
        rates["two-timescale"] = evaluate(config, found, true, scatterers)
        totals = {name: totals.get(name, 0.0) + rate / count for name, rate in rates.items()}
    return totals
