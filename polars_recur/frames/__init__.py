"""Tables in, tables out: checks, history, episodes, grids, reading and reshaping."""
