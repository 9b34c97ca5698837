"""The result protocol, its summaries and its plots."""
