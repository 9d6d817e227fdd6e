"""What the commands share: running a solver, counting, scoring and reporting."""
