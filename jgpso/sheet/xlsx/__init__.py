"""New rows in the XML of one worksheet, so that the rest of a workbook stays as it is."""
