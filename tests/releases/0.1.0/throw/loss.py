def squared_miss(outputs, inputs):
    """One number a sample. With one column, `outputs` has shape (n,); with m columns, (n, m)."""
    return (outputs - 50.0) ** 2
