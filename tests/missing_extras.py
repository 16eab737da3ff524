"""Skips each test that needs an extra which is not installed. Where `CI` is set, such tests fail instead.

Tests import what they need as usual. An import that fails for lack of an extra gives a stand-in, and the
first use of that skips the test. So the other tests in the file still run.
"""

import builtins
import importlib.util
import os
import re
import types
from pathlib import Path

import pytest

__tracebackhide__ = True  # so that a skip is reported at the test's own line

EXTRAS = {
    "torch": "agents",
    "stable_baselines3": "agents",
    "tensorboard": "agents",
    "distributed": "cluster",
    "dask": "cluster",
}
MISSING = [] if os.environ.get("CI") else [name for name in EXTRAS if not importlib.util.find_spec(name)]


def _reason(message):
    """Why to skip, if this is Python's or pass-gym's message about a missing module."""
    for name in MISSING:
        if re.search(rf"No module named '{name}'|but {name} is not installed", message):
            return f"needs the '{EXTRAS[name]}' extra"
    return None


def skip_if_named(message):
    if reason := _reason(message):
        pytest.skip(reason)


class _StandIn:
    def __init__(self, reason):
        self._reason = reason

    def __call__(self, *_, **__):
        pytest.skip(self._reason, allow_module_level=True)

    __getitem__ = __iter__ = __instancecheck__ = __mro_entries__ = __call__

    def __getattr__(self, name):
        if name.startswith("__") and name != "__file__":  # pytest looks at all that a test file holds
            raise AttributeError(name)
        self()


_real_import = builtins.__import__


def _import(name, globals=None, locals=None, fromlist=(), level=0):
    try:
        return _real_import(name, globals, locals, fromlist, level)
    except ImportError as error:
        in_tests = Path((globals or {}).get("__file__") or "").is_relative_to(Path(__file__).parent)
        if not in_tests or not (reason := _reason(str(error))):
            raise
    if not fromlist:
        return _StandIn(reason)
    if len(fromlist) == 1:
        return types.SimpleNamespace(**{fromlist[0]: _StandIn(reason)})
    # In `from pass_gym import Config, agents`, only one name is missing.
    return types.SimpleNamespace(
        **{one: getattr(_import(name, globals, locals, [one], level), one) for one in fromlist}
    )


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builtins, "__import__", _import)
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """For what is imported late: by a fixture, an example, a pickle or a child process."""
    try:
        return (yield)
    except Exception as error:
        skip_if_named(str(error))
        raise


pytest_runtest_setup = pytest_runtest_call
