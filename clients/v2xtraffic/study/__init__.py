"""The experiments of the paper, run on the code that serves `/schedule`."""
