"""Reset and step over a batch of worlds: the compiled simulator of the single and the vector envs."""

from typing import Any, NamedTuple

from pass_gym._base.arrays import Array, X, Y, scratch_array
from pass_gym._base.compiled import direct, inline, inner, kernel, kernel_of
from pass_gym._base.numbers import as_flag, clip
from pass_gym._base.randomness import FADING, HARDWARE, LOCATION_ERROR, TRACKS, in_disc, next_bits
from pass_gym._envs.completion import Completion, complete, completion
from pass_gym._envs.observation import CENTRE, SCALE, encode_part
from pass_gym._envs.walking import walk_on
from pass_gym._physics.channel import fill_channel, trace_paths
from pass_gym._physics.flaws import draw_indices, draw_offsets
from pass_gym._physics.link import (
    Link,
    RateScratch,
    empty_link,
    find_channel,
    needs_link,
    rate_scratch,
    transmit,
)
from pass_gym._physics.motors import POOL, drive, throughput
from pass_gym._physics.placement import empty_pools
from pass_gym._physics.scatterers import draw_scatterers
from pass_gym._search.antennas import any_link_scratch_at
from pass_gym._search.ranking import AnyLinkScratch, needs_any_link
from pass_gym._settings.config import Config, scatterer_count
from pass_gym._settings.params import EXTERNAL, Params
from pass_gym._users.floor import floor_for
from pass_gym._users.mobility import Crowd, advance_users, start_users
from pass_gym._users.routes import Clutter, Floor

MOTOR_KEYS = ("delay", "travel", "energy")
INFO_KEYS = ("rate", "throughput", *MOTOR_KEYS)
REWARD, RATE, THROUGHPUT, DELAY, TRAVEL, ENERGY, RESULTS = range(7)
"""The rows of a step's results: the reward, and then the values of `INFO_KEYS`."""
STILL_METRES = 1e-3
"""Waveguides count as resting if, all together, they travel less than this in a block."""


class State(NamedTuple):
    """All but the users. The first axis of all but the last two arrays is the world."""

    waveguides: Array
    antennas: Array
    scatterers: Array
    streams: Array
    observations: Array
    served_users: Array
    """These are the users of the block just played."""
    served_scatterers: Array
    delays: Array
    """They are NaN until a block has been played."""
    flaws: Array
    """These are the hardware's in the block just played."""
    last_users: Array
    """With a `position_delay`, it has the users' positions of one block ago."""
    movable: Array
    scaling: Array


class Scratch(NamedTuple):
    """One thread's working memory."""

    request: Array
    pools: Array
    rate: RateScratch


def scratch_for(config: Config) -> Scratch:
    size = empty_pools(config).shape
    users = config.num_users
    return Scratch(
        scratch_array(size),
        scratch_array(size, POOL),
        rate_scratch(config.num_waveguides, config.antennas_per_waveguide, users, scatterer_count(config)),
    )


@direct
@kernel
def step(
    p: Params,
    state: State,
    crowd: Crowd,
    actions: Array,
    results: Array,
    worlds: Array,
    scratch: Scratch,
    floor: Floor | None,
    search_link: AnyLinkScratch | None,
    link: Link | None,
    search: Completion | None,
) -> None:
    """One block in each listed world. Numba leaves out the code for an argument that is None.

    It cannot do that for a field of a tuple, which is why the last four stand alone.
    """
    for i in range(len(worlds)):
        w = worlds[i]
        action = actions[w]
        waveguides = state.waveguides[w]
        antennas = state.antennas[w]

        # The action. On the AutoAntenna id, search supplies its antennas.
        if search is not None:
            complete(p, state.movable, state.scaling, state.observations[w], action, search, search_link)
            action = search.action

        # The motors make the placement.
        delay, travel = drive(p, state.movable, action, waveguides, antennas, scratch.request, scratch.pools)

        # The users whom the block serves, and their channel.
        serve(p, state, crowd, w, delay, floor)
        radio = scratch.rate
        if floor is not None and link is not None:
            block = waveguides, antennas, state.served_users[w], state.scatterers[w], state.flaws[w]
            find_channel(p, block, floor.clutter.boxes, w, as_flag(False), radio, None, link)
            observation = state.observations[w]  # without a task, any shadows end it
            encode_part(link.shadows, len(observation) - link.shadows.size, state.scaling, observation)
        else:
            trace_paths(p, state.served_users[w], state.scatterers[w], radio.paths, link)
            fill_channel(p, waveguides, antennas, state.flaws[w], False, radio, None, link)

        # The link, the objective and the reward.
        settle(p, transmit(p, radio, link), delay, travel, results, w)
        move_on(p, state, crowd, w, delay)


@inline
def settle(p: Params, achieved: float, delay: float, travel: float, results: Array, w: int) -> None:
    """Write world w's reward and `info`."""
    carried = throughput(p, delay, achieved)
    energy = travel * p.motor_energy_per_m
    results[REWARD, w] = carried / p.block_duration - p.energy_weight * energy
    results[RATE, w] = achieved
    results[THROUGHPUT, w] = carried
    results[DELAY, w] = delay
    results[TRAVEL, w] = travel
    results[ENERGY, w] = energy


@inline
def serve(p: Params, state: State, crowd: Crowd, w: int, delay: float, floor: Floor | None) -> None:
    """Write the `served_users` and `flaws`, and move the crowd on unless a model in Python does that."""
    if p.antenna_error:
        draw_offsets(p, state.streams[w, HARDWARE], state.flaws[w])
    if p.position_delay:
        _copy(crowd.users[w], state.last_users[w])
    if p.walks_on:
        walk_on(p, state.streams[w], crowd, w, delay, state.served_users[w], floor)
        return
    _copy(crowd.users[w], state.served_users[w])
    if p.mobility != EXTERNAL:
        advance_users(p, state.streams[w, TRACKS], crowd, w, floor)


@inline
def move_on(p: Params, state: State, crowd: Crowd, w: int, delay: float) -> None:
    """The next block is observed. With a mobility model written in Python, the caller does that."""
    state.delays[w] = delay
    _copy(state.scatterers[w], state.served_scatterers[w])
    if p.mobility != EXTERNAL:
        sense(p, state, crowd, w)


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inner
def sense(p: Params, state: State, crowd: Crowd, w: int) -> None:
    """Draw the block's scatterers and location errors, and write world w's observation."""
    draw_scatterers(state.streams[w, FADING], state.scatterers[w])
    scaling = state.scaling
    users = crowd.users[w]
    observation = state.observations[w]
    for k in range(len(users)):
        error = in_disc(state.streams[w, LOCATION_ERROR]) * p.location_error if p.location_error else 0j
        if p.position_delay:
            last = state.last_users[w, k]
            way_back = complex(last[X] - users[k, X], last[Y] - users[k, Y])
            error += way_back * (p.position_delay / p.block_duration)
        for i, value in (2 * k + X, users[k, X] + error.real), (2 * k + Y, users[k, Y] + error.imag):
            observation[i] = clip((value - scaling[CENTRE, i]) * scaling[SCALE, i], -1.0, 1.0)
    at = encode_part(crowd.velocities[w], users.size, scaling, observation)
    at = encode_part(crowd.rest_times[w], at, scaling, observation)
    at = encode_part(state.waveguides[w], at, scaling, observation)
    at = encode_part(state.antennas[w], at, scaling, observation)
    encode_part(state.scatterers[w], at, scaling, observation)


sense_from_python = kernel_of(sense)


@kernel
def reset(
    p: Params, state: State, crowd: Crowd, worlds: Array, keys: Array, given: bool, floor: Floor | None
) -> None:
    """Start the listed worlds from one random key each."""
    for i in range(len(worlds)):
        w = worlds[i]
        for source in range(state.streams.shape[1]):
            state.streams[w, source, 0] = next_bits(keys[i:])
        start_users(p, state.streams[w, TRACKS], crowd, w, given, floor)
        if state.flaws.size:
            draw_indices(p, state.streams[w, HARDWARE], state.flaws[w])
        if p.position_delay:
            _copy(crowd.users[w], state.last_users[w])
        sense(p, state, crowd, w)


def thread_memory(config: Config, effort: int | None, clutter: Clutter) -> tuple[Any, ...]:
    """The arguments of `step` from `scratch` on. The optional ones come together, to compile less."""
    search = None if effort is None else completion(config, effort)
    if not needs_link(config) and (search is None or not needs_any_link(config)):
        return scratch_for(config), None, None, None, search
    search_link = None if effort is None else any_link_scratch_at(config, effort)
    return scratch_for(config), floor_for(config, clutter), search_link, empty_link(config), search
