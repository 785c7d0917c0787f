"""Numbers, expressions, tables and callables as functions of position, time and the field."""
