import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import ENV_ID, python

import pass_gym
from pass_gym._base import compiled, files


def test_the_cache_notices_a_change_in_any_file_of_compiled_code(tmp_path):
    """A copy of the package is edited, and Python reads the names under which Numba would cache."""
    package = shutil.copytree(
        Path(pass_gym.__file__).parent, tmp_path / "pass_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    done = python(
        f"""
        import pathlib, re, sys
        sys.path.insert(0, {str(tmp_path)!r})
        from pass_gym._base import compiled
        from pass_gym._envs import step
        import numba

        visited = set()

        def called(function, seen):
            visited.add(function)
            seen.add(function.__code__.co_filename)
            for name in function.__code__.co_names:
                value = function.__globals__.get(name)
                inside = function.__code__.co_names if type(value) is type(re) else ()
                for one in [value, *(getattr(value, member, None) for member in inside)]:
                    if isinstance(one, numba.core.dispatcher.Dispatcher) and one.py_func not in visited:
                        called(one.py_func, seen)
            return seen

        def name():
            compiled.digest.cache_clear(), compiled._source.cache_clear()
            return compiled.kernel_of(kernel).py_func.__qualname__

        kernel = next(c.cell_contents for c in step.step.__closure__ if hasattr(c.cell_contents, "py_func"))
        root = pathlib.Path({str(package)!r})
        constants = {{str(root / "_base/lanes.py"), str(root / "_settings/params.py")}}
        for file in called(kernel.py_func, constants):
            path, before = pathlib.Path(file), name()
            assert path.is_relative_to(root)
            path.write_bytes(path.read_bytes() + b"# edited")
            print(path.name, name() != before)
        """
    )
    noticed = dict(line.split() for line in done.stdout.splitlines())
    assert {"step.py", "channel.py", "ranking.py", "mobility.py", "randomness.py"} <= set(noticed), (
        done.stderr
    )
    assert set(noticed.values()) == {"True"}


def test_without_the_compiler_the_error_names_the_variable():
    done = python(f"import gymnasium; gymnasium.make('pass_gym:{ENV_ID}').reset()", NUMBA_DISABLE_JIT="1")
    assert "Unset NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "statement",
    [
        "from .used import f",
        "from . import (\n    other,  # note\n    used as u,\n)",
        "from ..inner.used import f",
        "from .. import inner",
        "from . import f",
        "import pass_gym.inner.used",
        "import os, pass_gym.inner.used as u",
        "from pass_gym.inner import \\\n    used",
        "try:\n    from pass_gym.inner.used import f\nfinally:\n    pass",
    ],
)
def test_the_cache_follows_every_form_of_import(statement, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path / "pass_gym")
    folder = tmp_path / "pass_gym" / "inner"
    folder.mkdir(parents=True)
    (folder / "__init__.py").write_text("from .used import f" * (statement == "from . import f"))
    (folder / "kernel.py").write_text(f'"""Prose,\nfrom which nothing is imported."""\n{statement}\n')

    def digest(edited, text):
        edited.write_text(text)
        compiled.digest.cache_clear(), compiled._source.cache_clear()
        return compiled.digest(folder / "kernel.py")

    before = digest(folder / "used.py", "f = 1")
    assert digest(folder.parent / "unused.py", "f = 1") == before
    assert digest(folder / "used.py", "f = 2") != before


def _first_entry(values):
    return values[0]


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes the kernel as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: compiled.kernel_of(_first_entry)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 10, 100])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, kept, fresh_kernel, tmp_path):
    fresh_kernel()(np.ones(1))
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    for hits in 0, 1:
        kernel = fresh_kernel()
        assert (kernel(np.array([7.0])), kernel.stats.cache_hits.total()) == (7, hits)


def test_code_for_other_types_is_never_taken_from_the_cache(fresh_kernel, tmp_path):
    kernel = fresh_kernel()
    kernel(np.ones(1)), kernel(np.ones(1, int))
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert fresh_kernel()(np.array([2.5])) == 2.5


def test_two_kinds_of_cpu_share_no_file_of_a_cache(fresh_kernel, tmp_path, monkeypatch):
    fresh_kernel()(np.ones(1))
    monkeypatch.setattr(compiled.llvm, "get_host_cpu_name", lambda: "another")
    monkeypatch.setattr(compiled, "processor", compiled.processor.__wrapped__)
    kernel = fresh_kernel()
    assert (kernel(np.array([7.0])), kernel.stats.cache_hits.total()) == (7, 0)
    assert [path.suffixes[-2] for path in tmp_path.rglob("*.nbc")] == [".1", ".1"]


def test_a_folder_that_denies_writing_is_tried_once_and_without_tempfile(fresh_kernel, tmp_path, monkeypatch):
    tries = []

    def deny(path):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "touch", deny)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    with pytest.raises(ValueError, match="Access is denied"):
        files.writable_folder(tmp_path)
    assert len(tries) == 1
    assert fresh_kernel()(np.array([7.0])) == 7
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_full_disk_costs_only_the_cache(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert fresh_kernel()(np.array([7.0])) == 7


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_compiling_is_announced_once_on_a_terminal_and_in_a_log(tmp_path):
    code = "import numpy as n; from pass_gym._base.numbers import has_nan as f; f(n.ones(1)); f(n.eye(1))"

    def notices(cache, terminal):
        ours, theirs = os.openpty() if terminal else os.pipe()
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / cache)}
        subprocess.run([sys.executable, "-c", code], stderr=theirs, env=environment, check=True)
        os.write(theirs, b"end\n")
        text = os.read(ours, 10_000)
        os.close(ours), os.close(theirs)
        return text.count(b"is compiling")

    assert [notices("a", terminal=True), notices("a", terminal=True), notices("b", terminal=False)] == [
        1,
        0,
        1,
    ]


_COMPILES_IN_WORKERS = """
import numpy
from pass_gym._base.numbers import has_nan
from pass_gym._evaluation.jobs import run_jobs

class Checks:
    def __call__(self):
        from pass_gym._base import numbers
        return numbers.has_nan(numpy.ones(1))

list(run_jobs([Checks(), Checks()], "Checks", 2, None, False))
assert not has_nan.signatures, "the caller has compiled"
"""


@pytest.mark.slow
def test_the_caller_announces_once_that_its_workers_compile(tmp_path):
    def notices():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", _COMPILES_IN_WORKERS]
        done = subprocess.run(command, capture_output=True, env=environment, check=True)
        return done.stderr.count(b"is compiling")

    assert notices() == 1
    assert notices() == 0
