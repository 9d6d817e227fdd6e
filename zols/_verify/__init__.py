"""Whether a point is optimal, and why a run failed."""
