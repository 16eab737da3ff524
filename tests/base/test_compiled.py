import shutil
from pathlib import Path

from support import ENV_ID, python

import pass_gym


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
            compiled._digest.cache_clear(), compiled._source.cache_clear()
            return compiled.kernel_of(kernel).py_func.__qualname__

        kernel = next(c.cell_contents for c in step.step.__closure__ if hasattr(c.cell_contents, "py_func"))
        root = pathlib.Path({str(package)!r})
        constants = {{str(root / "_base/lanes.py"), str(root / "_settings/record.py")}}
        for file in called(kernel.py_func, constants):
            path, before = pathlib.Path(file), name()
            assert path.is_relative_to(root)
            path.write_text(path.read_text() + "# edited")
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
