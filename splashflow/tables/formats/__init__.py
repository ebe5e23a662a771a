"""One module for each data format, named as `<format type="...">` names it.

`tables.files` finds the module by that name, and calls these functions:

- `check(layout, reading)` refuses a layout that the format cannot use. It runs before there is
  any data. `reading` is false if the file is to be written.
- `read(raw, layout)` returns a `Parsed` from a file's bytes. The caller checks types and bounds,
  and adds the file's name to errors.
- `write(table, layout)` returns a file's bytes. A format that can only be read leaves it out.
- `header_cells(raw, layout, fits)` is needed only for a format that can hold a design table.
"""
