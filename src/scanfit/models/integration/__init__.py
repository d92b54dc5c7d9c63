"""The integrals over radiation and beam spread."""
