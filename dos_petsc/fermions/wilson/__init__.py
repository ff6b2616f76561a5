"""Wilson quarks: the operator, its assembled matrices, its reduced matrix and its splits."""
