"""The published protocol: CABN at set-up and SAVE for queries, with the CCBNetJ variant."""
