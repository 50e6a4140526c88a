"""Reading files, beside HiGHS."""
