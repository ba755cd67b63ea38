"""The recipe `auto`, which studies a sample and chooses a start and stages for it.

Planning needs, and no kernel is loaded by: the `recipe`; its `starts`, its `levels` and its `trust`; and the `choice`
from which those follow. `choosing` makes that choice once for each sample, from its `correlation`, a `survey` of the
models that fit, `trials` of those, and for a scan the `throats` at which a pack flows as it does.
"""
