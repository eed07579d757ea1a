"""Stored results in; tables, figures and the verdict out. Nothing here solves."""
