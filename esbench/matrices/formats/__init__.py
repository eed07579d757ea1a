"""File formats, and the parts that they share.

The module of a matrix format has `recognises(head)` and `read(stream)`, and `header(stream)` if the
file begins with its size. If the file holds named arrays, `variables(stream)` replaces these two.
"""
