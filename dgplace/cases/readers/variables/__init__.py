"""Files that hold named values: JSON, MATLAB's .mat, and literals in Python.

Each becomes a `Document`, and that becomes sheets or a MATPOWER case. Nothing here knows what a
column means.
"""
