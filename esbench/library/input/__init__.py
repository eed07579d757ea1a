"""The user's matrix and arguments, checked, and noticing that the matrix has changed."""
