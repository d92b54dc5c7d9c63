"""The analysis file's schema: which keys exist, and what values they take."""
