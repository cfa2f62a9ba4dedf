"""Files for readers: the report, the workbook, and the tables for spreadsheets and maps."""
