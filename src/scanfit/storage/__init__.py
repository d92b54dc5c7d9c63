"""Records to and from JSON and ROOT files."""
