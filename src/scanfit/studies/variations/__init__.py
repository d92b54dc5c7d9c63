"""Systematic errors from fitting the analysis again with one thing changed."""
