"""`phreg`: Cox's proportional hazards regression."""
