"""What a record says of a task's fields."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pass_gym import Config
from pass_gym._migrations.files import with_todays_labels
from pass_gym._settings.task import changed_fields, describe_task, task_label
from pass_gym.tasks import Task, Traffic


@dataclasses.dataclass(frozen=True)
class Prices:
    motor: float = 1.0


@dataclasses.dataclass(frozen=True)
class Holder(Task):
    held: object = None
    other: int = 1

    def step(self, *_):
        raise NotImplementedError


def stored(task):
    return json.loads(json.dumps(describe_task(task), allow_nan=False))


@pytest.mark.parametrize(
    "make",
    [
        lambda x: {"a": 1, (2, 3): [x]},
        lambda x: Prices(x),
        lambda x: [Prices(x), len, object()],
        lambda x: {"a", x},
        lambda x: [0] * 500 + [x],
        lambda x: np.r_[np.zeros(2000), x, np.zeros(2000)],
        lambda x: np.array([1 + x * 1e-12, np.inf]),
        lambda x: Path(f"{x}.csv"),
        lambda x: x * 1j,
    ],
)
def test_a_change_deep_in_a_field_is_found(make):
    record = stored(Holder(make(1)))
    assert changed_fields(record, Holder(make(1))) == []
    assert changed_fields(record, Holder(make(2))) == ["held"]
    assert len(task_label(record)) < 100


def test_captions_read_like_python_even_for_a_list_that_holds_itself():
    held = [{"b": Prices(), "a": (np.float32(2),)}]
    held.append(held)
    expected = "Holder(held=[{'a': (2.0,), 'b': Prices(motor=1.0)}, ...], other=1)"
    assert task_label(stored(Holder(held))) == expected


@pytest.mark.parametrize(
    ("label", "held"),
    [
        ("dict", {"a": 1}),
        ("Prices", Prices()),
        ("[1. 2.]", np.r_[1.0, 2]),
        ("[<object object at 0x1>]", [object()]),
    ],
)
def test_a_released_record_matches_as_far_as_it_tells(label, held):
    record = {"object": "Holder", "unit": "", "fields": {"held": label, "other": 1}}
    for task, changed in (Holder(held), []), (Holder([3], 2), ["held", "other"]):
        about = with_todays_labels({"config": {"task": record}}, Config(task=task))
        assert changed_fields(about["config"]["task"], task) == changed


def test_built_in_tasks_and_other_classes_are_told_apart():
    assert changed_fields(stored(Traffic()), Traffic(file_size=7)) == ["file_size"]
    assert changed_fields(stored(Traffic()), Holder()) == ["class"]


def test_a_set_is_described_alike_under_another_hash_seed():
    code = "from pass_gym._settings.task import content_of; print(content_of([set('abcdefgh')]))"
    other = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, "PYTHONHASHSEED": "5"}, text=True
    )
    assert other.strip() == stored(Holder([set("abcdefgh")]))["fields"]["held"]
