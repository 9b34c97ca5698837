"""A frame becomes checked arrays, once."""
