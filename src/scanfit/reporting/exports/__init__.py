"""A result for a paper, a spreadsheet and HEPData."""
