"""One module for each file format, and the parts that they share.

A matrix format has `recognises(head)`, which judges a file's first bytes, and `read(stream)`. It
also has `header(stream)` if the file begins with its size. A format that holds named arrays has
`variables(stream)` in place of `read`: see `workspace`.
"""
