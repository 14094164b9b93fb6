"""Map tools and docks."""
