"""Design optimisation under probability constraints. Start at `strategy`."""
