"""The protocol, sweeps of it, and the store of their results."""
