"""Files and data frames, read as rows of cells."""
