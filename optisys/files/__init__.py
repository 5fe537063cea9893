"""Reading and writing system files, arrays and results."""
