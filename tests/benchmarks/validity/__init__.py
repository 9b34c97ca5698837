"""How often each confidence limit misses the truth under the worst bias that gamma allows."""
