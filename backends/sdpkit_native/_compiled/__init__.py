"""The iteration in Cython, with the names and the steps of the Python modules beside this folder.

`core.pyx` includes one file for each of them. It holds the GIL only to call the verifier, the log,
or a Newton system that is written in Python.
"""
