"""Comparisons and sweeps: their statistics, tables, plots and files."""
