"""Tables in files of named arrays, which NetCDF, HDF5 and NumPy's formats share.

A field is a variable, and the table has a row for each combination of the variables' dimensions.
`variables` finds a field's variable, `cf` and `cf_times` decode its values, `reading` lays the arrays out as rows,
and `writing` makes arrays of rows again. `isolation` keeps a crash of the C libraries from ending a run.
"""
