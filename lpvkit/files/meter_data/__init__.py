"""The steps of `read_series`, in their order.

header.py        finds the header; days_across.py turns a row per day into a row per hour
body.py          holds the rows under the header, by column
time_columns.py  picks the columns of the time, and the rows that have one
timeline.py      gives each row its time, from timestamps.py or numbered_periods.py
columns.py       tells readings from text, ids and other quantities
meters.py        picks the columns to read; keys.py finds the one that names a long file's meters
long_files.py    gives each row of such a file its meter and its unit
starts.py        finds when each interval starts, with daylight_saving.py
power.py         converts the readings to MW; counters.py takes the differences of running totals
joining.py       makes one table of all rows and files

They ask headings.py what a heading names, units.py what unit a text states, and options.py what
the user said. The user overrules the file. A guess needs evidence in the file, and leaves a note.
"""
