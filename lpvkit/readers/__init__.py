"""Files and pandapower networks in, plain tables out. Nothing here knows of a case."""
