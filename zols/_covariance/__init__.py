"""The inverse Hessian at a minimum, on the directions that are free there."""
