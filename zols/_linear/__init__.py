"""Built-in losses: standard units, working sets and Gram matrices."""
