"""Plays any kind of policy for some episodes."""
