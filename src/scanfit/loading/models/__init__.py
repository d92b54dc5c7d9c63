"""The models, with their definitions and parameters."""
