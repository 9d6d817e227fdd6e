"""The whole objective: f + h, and f + h + g(c(x)); and how their points compare."""
