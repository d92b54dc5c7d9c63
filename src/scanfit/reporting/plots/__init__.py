"""The plots: each draws one record on matplotlib axes."""
