"""The paper's searches, and policies built on them."""

import inspect as _inspect
from typing import Any as _Any

from pass_gym._base import checks as _checks
from pass_gym._settings.config import Config as _Config
from pass_gym.baselines._policies import lookahead as _lookahead
from pass_gym.baselines._policies import policy as _policy
from pass_gym.baselines._policies import schemes as _schemes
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

_MAKERS: dict[str, type[Policy]] = {
    "random": _policy.Random,
    "sparse-fpw": _schemes.SparseFixed,
    "dense-fpw": _schemes.DenseFixed,
    "single-user": _schemes.SingleUser,
    "two-scale": _schemes.TwoScale,
    "delay-aware": _schemes.DelayAware,
    "two-timescale": _schemes.TwoTimescale,
    "at-rest": _policy.AtRest,
    "lookahead": _lookahead.Lookahead,
}
POLICIES = tuple(_MAKERS)


def make_policy(name: str, config: _Config, *, env_id: str = Policy.env_id, **options: _Any) -> Policy:
    """The policy of that name, one of `POLICIES`, for the env with this config and `env_id`.

    Options: `seed` for `random`; `period` and `realisations` for `two-timescale`; `search_effort` for
    `at-rest` and `lookahead`; `horizon` for `lookahead`.
    """
    if str(name).partition("-")[0] == "ppo":
        raise _checks.InputError(f"{name!r} is a learned agent: use pass_gym.agents.load({name!r}, config).")
    maker = _MAKERS[_checks.choice("policy", name, POLICIES)]
    known = list(_inspect.signature(maker).parameters)[1:]
    for option in options:
        if option not in known:
            raise _checks.unknown_keyword(name, "option", option, known)
    return _policy.acting_on(env_id, maker(config, **options))
