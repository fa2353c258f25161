"""The estimate, its interval, its verification and its drawings."""
