"""Instances as tables: a folder of CSV files, or a workbook."""
