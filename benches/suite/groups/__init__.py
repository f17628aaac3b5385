"""One file for each group of measurements: it names its rows, and turns a choice of them into tables."""
