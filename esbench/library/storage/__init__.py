"""Pickled solvers and subspace files, of every release."""
