"""What all transports share: addresses, the watch on a sender, and order, loss and age."""
