"""The cells of .xlsx, .xls and .ods workbooks. Nothing here imports pandas, so a process starts with it quickly."""
