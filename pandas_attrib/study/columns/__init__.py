"""Reading one column of a frame as a binary variable, as numbers, as dates or as set ids."""
