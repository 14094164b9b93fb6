"""Plots and the PDF report, drawn offscreen."""
