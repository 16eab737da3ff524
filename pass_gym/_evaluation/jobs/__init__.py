"""Runs jobs on cores or a cluster, and keeps those that have finished."""
