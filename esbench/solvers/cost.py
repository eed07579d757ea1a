"""Cost models: bytes moved by an iteration, and memory held by a case."""


def paper_gamma(m_tilde: int, nnz_per_row: float) -> float:
    """The paper's γ: the time of an ES iteration over that of an (unfused) ICCG iteration."""
    return (116 + 16 * m_tilde + 24 * nnz_per_row) / (100 + 24 * nnz_per_row)


def case_memory(n: int, stored_entries: int, samples: int, *, recycling: bool = False) -> int:
    """Peak bytes of one case: the matrix as read, its layout and factor, and the dense vectors."""
    interpreter = 300_000_000
    upper_entries = (stored_entries + n) // 2
    vectors = 20 + samples * (7 if recycling else 3)
    return interpreter + 33 * upper_entries + 8 * n * vectors
