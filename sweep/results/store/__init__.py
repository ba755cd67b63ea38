"""The run store: finished work as records, and the study that they belong to."""
