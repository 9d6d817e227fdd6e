"""The test of success, and why a run cannot pass it."""
