"""Events that come from a fit to a spectrum."""
