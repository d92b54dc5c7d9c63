"""An efficiency that is a curve in the radiated energy."""
