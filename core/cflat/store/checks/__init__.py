"""Kernels check no bounds, so all that they are given from a store is checked here first.

A checksum shows that a file is the one that was written. These checks show that it is safe to
search: no index leaves its array, no time is negative or undefined, and no walk goes in circles.
They do not show that a summary or a bound is right.
"""
