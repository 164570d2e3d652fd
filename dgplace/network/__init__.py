"""A feeder in per unit, as the numerical code sees it."""
