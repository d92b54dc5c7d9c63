"""Born terms: the cross section before radiation and spread."""
