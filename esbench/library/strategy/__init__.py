"""From facts to a choice of method, and the methods as they run from solve to solve."""
