"""The rows of each scan and channel, and values along them."""
