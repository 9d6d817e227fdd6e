"""Between the user's nests of arrays, in any library, and the solver's one NumPy array."""
