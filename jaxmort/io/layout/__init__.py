"""Where the tables lie in a sheet: titles, headers, rows of data and footers."""
