"""What to evaluate next and when to stop: one file per phase, one per stopping rule. Start at `iteration`."""
