"""File formats, each opened to sheets of cells or to blocks of named columns."""
