"""One file for each family of problems: its data, its objective in NumPy, and its peers."""
