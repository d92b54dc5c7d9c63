"""The chance ε(x) that an event is selected, after it has radiated the share x of s."""
