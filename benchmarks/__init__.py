"""Experiments on zols. Run a command as ``python -m benchmarks.<name>``.

The commands are the modules of this folder. ``problems`` holds what is solved, ``peers`` the
solvers that are not zols, ``harness`` the measuring and reporting, and ``suite`` what asv tracks.
"""
