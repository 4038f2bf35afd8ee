"""`lms` and the Box-Cox distributions: growth curves and reference ranges."""
