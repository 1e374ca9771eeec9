"""A street by name, between two that cross it.

`naming` chooses among the streets that the names may mean. `layout` joins one street's pieces,
`crossings` finds where another meets it, and `stretches` what lies between and which way it runs.
`taking` makes the selection.
"""
