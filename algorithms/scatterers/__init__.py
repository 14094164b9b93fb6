"""Choosing persistent and distributed scatterers, and linking their phase."""
