"""Feeders and profiles in tables: text, workbooks, and bare MATLAB matrices."""
