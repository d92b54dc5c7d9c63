"""Plain records of what a fit or a study found: all that storage and reporting ever see."""
