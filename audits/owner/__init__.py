"""What anybody could learn from one owner, worked out from that owner's own files."""
