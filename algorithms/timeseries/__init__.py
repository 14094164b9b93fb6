"""From phase to histories: arcs, network inversion, atmosphere and motion models."""
