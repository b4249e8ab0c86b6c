"""Read users' spreadsheets and data frames, and write tables.

`read.read_table` works in steps. `files` and `workbooks` give rows of text, `layout` finds the header, `summaries`
finds the rows that are not experiments, and `meanings` rewrites the cells that stand for something else. The resulting
`Table` parses a column when it is asked for: `cells` interprets one cell, `quantities` converts a column to one unit,
`roles` guesses what a column is for, and `doubts` finds the values and rows that may not count.
"""
