"""File-to-file steps, and the chains made of them."""
