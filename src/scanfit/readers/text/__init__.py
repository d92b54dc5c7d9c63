"""Tables and matrices that people type or programs print."""
