"""What is minimised: the global χ² and the likelihood."""
