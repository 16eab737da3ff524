"""Reset and step over a batch of worlds: the only simulator, for the single and the vector env."""

from typing import NamedTuple

from pass_gym._core.channel import draw_scatterers, trace_paths
from pass_gym._core.compile import Array, Params, direct, inline, inner, kernel
from pass_gym._core.mobility import Crowd, advance_users, start_users
from pass_gym._core.motors import clip, drive, throughput
from pass_gym._core.params import EXTERNAL
from pass_gym._core.randomness import FADING, LOCATION_ERROR, STREAMS, TRACKS, in_disc, next_bits
from pass_gym._core.rate import RateScratch, rate

RESULTS = ("reward", "rate", "throughput", "delay", "travel", "energy")


class State(NamedTuple):
    """All but the users. The first axis of the first four arrays is the world."""

    waveguides: Array
    antennas: Array
    scatterers: Array
    streams: Array
    movable: Array
    scaling: Array
    """Entry i of an observation is (value − scaling[0, i]) · scaling[1, i]."""


class Scratch(NamedTuple):
    """One thread's working memory."""

    request: Array
    pools: Array
    paths: Array
    rate: RateScratch


@inline
def _encode(values: Array, at: int, scaling: Array, observation: Array) -> int:
    end = at + values.size
    flat, centres, scales, entries = values.flat, scaling[0, at:end], scaling[1, at:end], observation[at:end]
    for i in range(values.size):
        entries[i] = clip((flat[i] - centres[i]) * scales[i], -1.0, 1.0)
    return end


@kernel
def sense(p: Params, state: State, crowd: Crowd, w: int, observation: Array) -> None:
    """Draw the block's scatterers and location errors, and write world w's observation."""
    draw_scatterers(state.streams[w, FADING], state.scatterers[w])
    scaling, users = state.scaling, crowd.users[w]
    for k in range(len(users)):
        error = in_disc(state.streams[w, LOCATION_ERROR]) * p.location_error if p.location_error else 0j
        for i, value in (2 * k, users[k, 0] + error.real), (2 * k + 1, users[k, 1] + error.imag):
            observation[i] = clip((value - scaling[0, i]) * scaling[1, i], -1.0, 1.0)
    at = _encode(crowd.velocities[w], users.size, scaling, observation)
    at = _encode(crowd.rest_times[w], at, scaling, observation)
    at = _encode(state.waveguides[w], at, scaling, observation)
    at = _encode(state.antennas[w], at, scaling, observation)
    _encode(state.scatterers[w], at, scaling, observation)


@kernel
def reset(p: Params, state: State, crowd: Crowd, worlds: Array, keys: Array, given: bool, out: Array) -> None:
    """Start the listed worlds from one random key each, and write their observations to `out[w]`."""
    for i in range(len(worlds)):
        w = worlds[i]
        for source in range(STREAMS):
            state.streams[w, source, 0] = next_bits(keys[i:])
        start_users(p, state.streams[w, TRACKS], crowd, w, given)
        sense(p, state, crowd, w, out[w])


@inner
def _transmit(
    p: Params, state: State, users: Array, w: int, action: Array, scratch: Scratch, out: Array
) -> None:
    waveguides, antennas = state.waveguides[w], state.antennas[w]
    delay, travel = drive(p, state.movable, action, waveguides, antennas, scratch.request, scratch.pools)
    trace_paths(p, users, state.scatterers[w], scratch.paths)
    achieved = rate(p, scratch.paths, waveguides, antennas, False, scratch.rate)
    carried, energy = throughput(p, delay, achieved), travel * p.motor_energy_per_m
    out[0, w] = carried / p.block_duration - p.energy_weight * energy
    out[1, w], out[2, w], out[3, w], out[4, w], out[5, w] = achieved, carried, delay, travel, energy


@direct
@kernel
def step(
    p: Params,
    state: State,
    crowd: Crowd,
    worlds: Array,
    actions: Array,
    scratch: Scratch,
    results: Array,
    observations: Array,
) -> None:
    """One block in each listed world; `results[:, w]` gets the values that `RESULTS` names.

    With a mobility model written in Python, the caller moves the users and calls `sense`.
    """
    for i in range(len(worlds)):
        w = worlds[i]
        _transmit(p, state, crowd.users[w], w, actions[w], scratch, results)
        if p.mobility != EXTERNAL:
            advance_users(p, state.streams[w, TRACKS], crowd, w)
            sense(p, state, crowd, w, observations[w])


@kernel
def has_nan(values: Array) -> bool:
    found = False
    for i in range(values.size):
        found |= values.flat[i] != values.flat[i]
    return found


@kernel
def draw_users(p: Params, stream: Array, crowd: Crowd) -> None:
    """Start the users of every world in `crowd`, with no waveguides or observation."""
    for w in range(len(crowd.users)):
        start_users(p, stream, crowd, w, False)


@kernel
def draw_channels(p: Params, stream: Array, users: Array, scatterers: Array) -> None:
    """For studies without an env: add a location error to every `users[t, k]`, and draw `scatterers[t]`."""
    for t in range(len(users)):
        draw_scatterers(stream, scatterers[t])
        for k in range(users.shape[1]):
            error = in_disc(stream) * p.location_error
            users[t, k, 0] += error.real
            users[t, k, 1] += error.imag
