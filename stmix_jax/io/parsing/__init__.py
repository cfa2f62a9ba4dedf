"""From files and text to cells, ids, numbers and class labels. Nothing here knows a table's meaning."""
