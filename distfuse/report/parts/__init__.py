"""The parts that all reports are made of: the page, charts, tables and shared sections."""
