"""Every setting with its default. They load without numba, as the toolbox must."""
