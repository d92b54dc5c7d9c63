"""Reading ROOT files over a network that sometimes fails."""
