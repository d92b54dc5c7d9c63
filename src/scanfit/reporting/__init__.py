"""Records for people and for HEPData: tables, plots, the report and exports."""
