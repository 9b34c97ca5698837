"""The results of odds and hazard ratios, with their tables and figures."""
