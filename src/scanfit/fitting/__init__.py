"""One fit: its minimum, its errors and its budget."""
