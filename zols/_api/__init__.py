"""The entry points, and the forms in which their arguments arrive."""
