"""The paper's rule, and the generators of iterates."""
