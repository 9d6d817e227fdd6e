"""The loop that runs an engine, and what the user sees of it."""
