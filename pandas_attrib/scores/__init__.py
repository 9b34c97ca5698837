"""Scores of outcomes, such as ranks and Huber's M-scores, whose sums are the test statistics."""
