"""The objects that analyses return, with their summaries and plots."""
