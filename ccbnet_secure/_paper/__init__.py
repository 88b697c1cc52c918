"""The published protocol: CABN at set-up and SAVE for queries, with the CCBNetJ variant.

It is here to be attacked. Nothing in this folder is loaded until a federation asks for it.
"""
