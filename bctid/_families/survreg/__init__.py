"""`survreg`: parametric survival regression."""
