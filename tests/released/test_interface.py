"""Every released name, parameter and flag is still there. More of them, if optional, are welcome."""

import importlib
import inspect

import pytest

from pass_gym import baselines

from . import interface, records

RELEASES = {folder.name: records.read_json(folder / "interface.json") for folder in records.RELEASES}
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"
NEW_DEFAULTS = [("seed", "0", "2000000")]
"""Those that the changelog gives an upgrade step for."""


def breaks(released, present):
    """The ways in which a call written for the `released` parameters could fail on the `present` ones."""
    now = {name: (index, kind, default) for index, (name, kind, default) in enumerate(present)}
    for index, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            if kind not in [one[1] for one in present]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer {kind}"
        elif kind in POSITIONAL and now[name][0] != index:
            yield f"{name} has moved"
        elif default not in (None, now[name][2]) and (name, default, now[name][2]) not in NEW_DEFAULTS:
            yield f"the default of {name} is no longer {default}"
    for name, kind, default in present:
        if default is None and not kind.startswith("VAR_") and name not in [one[0] for one in released]:
            yield f"{name} is new and required"


def each(group):
    """Every entry of that part of an interface, in every release."""
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, described in RELEASES.items()
        for name, entry in described[group].items()
    ]


@pytest.fixture(scope="module")
def objects():
    return interface.objects()


@pytest.mark.parametrize(("module", "names"), each("modules"))
def test_a_module_keeps_its_names_and_signatures(module, names):
    assert set(interface.exported(module)) >= set(names)
    for name, released in names.items():
        if released is not None:
            function = getattr(importlib.import_module(module), name)
            assert not list(breaks(released, interface.parameters(function))), name


# The manual shows no attribute of what `with_wrappers` returns.
@pytest.mark.parametrize(
    ("kind", "members"), [one for one in each("objects") if "with_wrappers" not in one.id]
)
def test_an_object_keeps_its_attributes_and_methods(kind, members, objects):
    value, _ = objects[kind]
    for name, released in members.items():
        if name == "__init__":
            member = value if inspect.isclass(value) else type(value)
        else:
            assert hasattr(value, name), name
            member = getattr(value, name)
        if released is not None:
            assert not list(breaks(released, interface.parameters(member))), name


@pytest.mark.parametrize("release", RELEASES)
def test_the_settings_keep_their_defaults(release):
    defaults = interface.config_defaults()
    assert {name: defaults[name] for name in RELEASES[release]["config"]} == RELEASES[release]["config"]


@pytest.mark.parametrize("release", RELEASES)
def test_policies_and_experiments_keep_their_names(release):
    assert set(baselines.POLICIES) >= set(RELEASES[release]["policies"])
    text = "".join(interface.help_text("reproduce").replace("│", "").split())
    assert [name for name in RELEASES[release]["experiments"] if name not in text] == []


@pytest.mark.parametrize(("name", "flags"), each("flags"))
def test_a_command_keeps_its_flags(name, flags):
    assert set(interface.flags(name)) >= set(flags)
