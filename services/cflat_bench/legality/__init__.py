"""Routes held against the map itself, read without cflat's importer.

`plain_map` reads the file, `trips` asks for random routes, `trucks` judges a truck's, and `hours` a
car's against the timed rules.
"""
