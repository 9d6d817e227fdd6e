"""The augmented Lagrangian: constraints, sums of penalties and g(Kx), all as terms g(c(x))."""
