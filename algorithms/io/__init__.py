"""Reading and writing files. Units, signs and no-data are converted here, once."""
