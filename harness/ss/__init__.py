"""The System Simulator: the network's side of SIP and HTTP."""
