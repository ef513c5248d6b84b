"""What is to be optimized: the box, the objective and the built-in functions."""
