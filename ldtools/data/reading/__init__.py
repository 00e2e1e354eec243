"""From a column of a file, a series or a list to observations, with a remark on all that was left out or sorted.

`files` is the way in for a file. `layout` finds the table in its first lines, and `rows` cuts the column out in blocks
of `Cells`; `workbook` turns a sheet into such a table. `column` hands the blocks to `numbers`, `durations` or `dates`,
and `times` takes the gaps. `series` is the way in for data in memory, and loads polars only if that is text.
"""
