"""f and h on flat vectors."""
