"""Files, tables, plots and the report, all made from the records of a fit or a study alone."""
