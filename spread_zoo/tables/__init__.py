"""Read users' spreadsheets and data frames, and write tables.

`read.read_table` works in steps. `files` turns a file into rows of text, `layout` finds the header, and `summaries`
sets aside the rows that are not experiments. The resulting `Table` parses a column when it is first asked for:
`cells` interprets one cell, `quantities` converts a column to one unit, and `roles` guesses what a column is for.
"""
