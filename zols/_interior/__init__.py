"""Second-order steps under constraints: SQP, with a barrier and a restoration phase."""
