"""The analysis with some of its keys changed."""
