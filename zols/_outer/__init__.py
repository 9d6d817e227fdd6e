"""Methods that solve a sequence of problems."""
