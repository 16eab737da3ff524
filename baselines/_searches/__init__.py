"""Placements for users who stand still."""
