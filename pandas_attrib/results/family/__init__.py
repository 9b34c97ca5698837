"""`compare`: several results in one table, adjusted for multiple testing."""
