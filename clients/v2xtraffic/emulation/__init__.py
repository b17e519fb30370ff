"""The loop: move, report, schedule, transmit, give feedback, keep score."""
