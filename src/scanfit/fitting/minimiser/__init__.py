"""Finds the minimum of a cost, and its errors."""
