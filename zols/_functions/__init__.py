"""The user's variable and functions on flat vectors: read, counted and checked."""
