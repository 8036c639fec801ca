"""The experiments. Each is a plan: the cells to run, and what to report of them."""
