"""Everything that gets written or drawn: result folders, field files, pictures and reports."""
