"""Solvers that are not zols: its rivals, and those that find the minima."""
