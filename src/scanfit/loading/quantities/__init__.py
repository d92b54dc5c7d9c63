"""Each input with its errors: read, or counted in ntuples."""
