"""One module for each group of `settlesar` commands; each has a `register` function."""
