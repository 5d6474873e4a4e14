"""One module or folder per energy: its parameters, its solvers and their kernels."""
