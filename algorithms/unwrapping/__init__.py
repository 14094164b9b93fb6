"""Phase unwrapping on grids and on scattered points."""
