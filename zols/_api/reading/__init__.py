"""Reads the arguments of a call, once, into a `Statement`."""
