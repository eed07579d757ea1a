"""A name, a path or a generator in; a checked SPD matrix out."""
