"""Constraints, sums and g(Kx): the choice of a method, and the two first-order ones."""
