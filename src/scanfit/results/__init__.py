"""Plain records of what a fit or a study found: all that the writers ever see."""
