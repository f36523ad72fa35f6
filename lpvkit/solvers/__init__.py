"""How the market of `lpvkit/model.py` is solved. Nothing here adds a rule to it.

general/   solves, checks and prices a `Model`, whatever was changed in it
fast/      a quicker way to the same answer when nothing was changed
scope      what is built in, and so which of the two takes a case
backends   the two cone solvers that both call
kink_notes the words in which both say that a price is not unique

docs/engine.md describes the methods.
"""
