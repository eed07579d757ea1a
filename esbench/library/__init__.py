"""The solver for other people's programs. Import its names from `esbench` itself."""
