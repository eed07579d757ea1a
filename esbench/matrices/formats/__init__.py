"""One module a file format, each with `recognises(head)`, `header(stream)` and `read(stream)`."""
