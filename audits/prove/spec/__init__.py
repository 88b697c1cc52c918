"""What each member is declared to learn, stated a second time, apart from the code under proof."""
