"""Any work on each of many problems, with one folder for the results."""
