"""Linux network devices, for the SS's IPsec and the virtual phone's. It knows nothing of SIP or ESP."""
