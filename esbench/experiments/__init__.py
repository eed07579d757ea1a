"""One case: the paper's protocol, its conventions, the shift, and the timing."""
