"""The one ask/tell loop, with its learning functions, model evaluation and saved state."""
