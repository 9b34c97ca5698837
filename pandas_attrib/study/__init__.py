"""Reading a data frame as a study: checked arrays with an entry per person, or counts of sets.

`reading` is the place to start. It uses `formulas` to find each variable, `columns` to decode it,
and `rows` to choose and count the people. It returns one of the records in `records`, and no later
layer sees the frame.
"""
