"""One cell: its state, the events that change it, and what is read from it."""
