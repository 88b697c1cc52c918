"""Members that deviate from the protocol. `roles` has the deviations, and `cheats` uses them."""
