"""All the science and file handling. Nothing here imports Qt or QGIS."""
