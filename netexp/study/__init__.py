"""The study file and the tables that it names. Private, but for `load_study` and `read_table`."""
