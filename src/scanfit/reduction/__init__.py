"""Writes an analysis again with its counts in place of its ntuples, and with no outside input left."""
