"""ROOT files and the objects in them."""
