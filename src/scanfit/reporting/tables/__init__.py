"""The tables of each record, before any medium renders them."""
