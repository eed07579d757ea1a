"""The paper's eleven figures, from our records."""
