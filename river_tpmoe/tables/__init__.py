"""From a user's file to rows that the model takes, in constant memory.

`converted` makes CSV of other formats, and `wide` reads a file with a column for each series.
`lines` decodes the bytes, `delimited` and `json_lines` cut the lines into records, and `table`
turns a record's cells into features and a target: `selection` says which columns are features, and
`values` and `moments` read them. `totals`, `codes` and `order` look out for what may mislead the
model. Each step may look at input that has already arrived, and none waits for more than the row
at hand.

Nothing here prints or exits: the caller gives `Lines` a `notes.Notes`, and catches `errors`. A
message that has a remedy names it as the user would type it, such as `--decimal ,`.
"""
