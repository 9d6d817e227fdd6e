"""Derivatives that the user has not given, and the noise that limits them."""
