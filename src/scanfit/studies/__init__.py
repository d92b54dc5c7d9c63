"""What takes many fits: profiles, contours, solutions, toys and the comparison of methods."""
