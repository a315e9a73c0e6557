"""Tables as people save them.

`reading.read_grids` gives the cells of a text file or of each sheet, `table.Table` finds the header among them, and
`numbers.Notation` reads the numbers.
"""
