"""What was observed, and what was known of it by a given day.

A table becomes rows in three steps. ``input_table`` opens it, ``guessing`` or the hub's settings give its
``TableLayout``, and ``layout.read_rows`` reads it. ``observed_rows`` takes these steps for a table from
outside, and ``sources`` for a hub's own file. ``vintages`` alone knows what a version means.

Ask ``targets`` for a target's series, ``signals`` for any other, and ``oracle`` for the oracle output.
"""
