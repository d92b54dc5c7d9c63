"""Scans and channels, their measured cross sections and the sources of their uncertainty."""
