"""The problems, one collection in each module."""
