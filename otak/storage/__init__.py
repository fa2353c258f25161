"""Saved state: its format, studies, checkpoints and pickles, and all that old files need."""
