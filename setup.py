"""Finds the packages, so that no new folder can be left out of the wheel. All else is in setup.cfg."""

from setuptools import find_namespace_packages, setup

beside = find_namespace_packages(include=["agents*", "baselines*"], exclude=["agents.weights"])
inside = find_namespace_packages(include=["pass_gym", "pass_gym.*"])
setup(packages=inside + [f"pass_gym.{name}" for name in beside])
