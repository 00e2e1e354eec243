"""From a column of a file, a series or a list to observations, with a remark on all that was left out or sorted.

`layout` finds a table in a file's first lines, and `rows` cuts the column out of it in blocks of `Cells`; `workbook`
turns a sheet into such a table. `column` hands the blocks to `numbers`, `durations` or `dates`, and `times` takes the
gaps. `series` does the same for data in memory, and loads polars only if that is text.
"""
