"""Coregistration, interferograms, filters and their noise."""
