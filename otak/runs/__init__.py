"""The simulator and the ledger of its runs."""
