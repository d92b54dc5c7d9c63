"""What a channel observed. Each kind knows its variance, its term in the likelihood and its toy."""
