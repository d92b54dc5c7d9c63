"""YODA files, in which Rivet and HEPData offer published data."""
