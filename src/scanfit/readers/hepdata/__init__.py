"""HEPData's tables, in the forms in which it offers them."""
