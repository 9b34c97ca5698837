"""Reading censored times, and the risk sets and horizons that follow from them."""
