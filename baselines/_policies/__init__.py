"""Policies that act in the env."""
