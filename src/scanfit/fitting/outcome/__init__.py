"""What follows a fit: the budget, the pulls, the curves and the warnings."""
