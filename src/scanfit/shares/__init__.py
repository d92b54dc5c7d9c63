"""Toys that run as separate jobs: their files in one folder, and their merge."""
