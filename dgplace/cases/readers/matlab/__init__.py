"""The small part of MATLAB that case files use, read as data. Nothing in a file is run."""

from dgplace.cases.readers.matlab.script import Workspace, read_script
from dgplace.cases.readers.matlab.tokens import MatlabError

__all__ = ["MatlabError", "Workspace", "read_script"]
