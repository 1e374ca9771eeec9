"""Routes held against the map itself, read without cflat's importer.

`plain_map` reads the file, `trips` asks for random routes, and `trucks` judges a truck's.
"""
