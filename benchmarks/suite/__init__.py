"""The series that asv tracks. In each of them, a rise is a change for the worse.

asv runs these files on every release, so they use only public names. It notices that a benchmark
has changed from the text of its function and its `setup`, so sizes and tolerances belong there.
"""
