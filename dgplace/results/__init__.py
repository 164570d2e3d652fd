"""The records that the commands return, and their stored form. They compute nothing."""
