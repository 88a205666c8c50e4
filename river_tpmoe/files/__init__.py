"""From a user's file to rows that the model takes, and from results to a file.

Each of the `formats` gives records, whose cells have the types that the file knows. From there on
all formats are one: `body` says which records belong to the table, `columns` what each column
holds, and `selection` which columns are features. `table` puts these together. Each step may look
at input that has already arrived, and none waits for more than the row at hand.

`output` writes the results, and `bookmark` remembers which rows a saved model has learnt.

Nothing here prints or exits: it logs through `notes`, and raises `errors`. A message that has a
remedy names it as the user would type it, such as `--decimal ,`.
"""
