"""The paper's searches, and policies built on them."""

import inspect as _inspect
from typing import Any as _Any

from pass_gym._base import checks as _checks
from pass_gym._search.antennas import SEARCH_EFFORT as _SEARCH_EFFORT
from pass_gym._settings.config import Config as _Config
from pass_gym.baselines._policies import mapping as _mapping
from pass_gym.baselines._policies import plain as _plain
from pass_gym.baselines._policies import planning as _lookahead
from pass_gym.baselines._policies import policy as _policy
from pass_gym.baselines._policies import schemes as _schemes
from pass_gym.baselines._policies import simulating as _for_any_task
from pass_gym.baselines._policies.policy import Policy, WaveguidePolicy
from pass_gym.baselines._searches.paper import single_user_search, two_scale_search
from pass_gym.baselines._searches.refined import refined_search

__all__ = [
    "POLICIES",
    "Policy",
    "WaveguidePolicy",
    "make_policy",
    "refined_search",
    "single_user_search",
    "two_scale_search",
]

_MAKERS: dict[str, _Any] = {
    "random": _policy.Random,
    "sparse-fpw": _schemes.SparseFixed,
    "dense-fpw": _schemes.DenseFixed,
    "single-user": _schemes.SingleUser,
    "two-scale": _schemes.TwoScale,
    "delay-aware": _schemes.DelayAware,
    "two-timescale": _schemes.TwoTimescale,
    "at-rest": _policy.AtRest,
    "best-fixed": _plain.BestFixed,
    "chase": _plain.Chase,
    "lookahead": _lookahead.Lookahead,
    "mapping": _mapping.Mapping,
    "cross-entropy": _for_any_task.CrossEntropy,
    "mpc": _for_any_task.Mpc,
    "particle-swarm": _for_any_task.ParticleSwarm,
}
_PAPERS = ("sparse-fpw", "dense-fpw", "two-scale", "delay-aware", "two-timescale")
POLICIES = (*_MAKERS, *(f"{name}+search" for name in _PAPERS))


def _options_of(name: str) -> list[str]:
    own, _, searching = name.partition("+")
    options = list(_inspect.signature(_MAKERS[own]).parameters)[1:]
    if searching or _MAKERS[own]._uses_search:
        options += ["search_effort", "span"]
    return list(dict.fromkeys(options))


def make_policy(name: str, config: _Config, *, env_id: str = Policy.env_id, **options: _Any) -> Policy:
    """The policy of that name, one of `POLICIES`, for the env with this config and `env_id`.

    In `NAME+search`, that scheme of the paper moves the waveguides, and our search places the antennas.

    Options: `period` and `realisations` (draws of the multipath) for `two-timescale`; `search_effort` and
    `span` (the most metres that one waveguide's antennas may spread over) for `at-rest`, `best-fixed`,
    `chase`, `lookahead`, `mapping`, `mpc` and `NAME+search`; `horizon` (seconds that a gain lasts) for
    `lookahead` and `mapping`;
    `rounds` and `candidates` for `cross-entropy`; `rounds` and `particles` for `particle-swarm`; `seed` for
    those two, `mpc` and `random`.

    Without `period`, the one that suits the room is chosen. So is the span under a `path_model`.
    """
    if str(name).partition("-")[0] == "ppo":
        raise _checks.InputError(f"{name!r} is a learned agent: use pass_gym.agents.load({name!r}, config).")
    if name == "hindsight":
        raise _checks.InputError(
            "hindsight must be told the episode, so it cannot play in a loop of yours. Give its name to "
            "pass_gym.compare, sweep, benchmark, record or render."
        )
    own, _, searching = _checks.choice("policy", name, POLICIES).partition("+")
    known = _options_of(name)
    for option in options:
        if option not in known:
            raise _checks.unknown_keyword(name, "option", option, known)
    span = options.pop("span", None)
    if searching:
        effort = options.pop("search_effort", _SEARCH_EFFORT)
        policy: Policy = _schemes.WithOurSearch(_MAKERS[own](config, **options), effort)
    else:
        policy = _MAKERS[own](config, **options)
    policy._name = name
    return _policy.acting_on(env_id, _policy.with_span(span, policy, env_id))
