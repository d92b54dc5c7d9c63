"""Tables, ROOT objects and ntuples, read into arrays."""
