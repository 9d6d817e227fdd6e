"""Options, statuses, budgets, checks, and the boundary to the user's code."""
