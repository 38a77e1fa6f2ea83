"""Everything that a user can choose, as one immutable value.

These classes are also the saved format, which every later release must open. Never rename or remove a
field or a choice, or change its meaning or its default. A new field needs a default that behaves as its absence did.
A new field or choice raises the version, so that an older release asks for an upgrade instead of blaming the file.
"""
