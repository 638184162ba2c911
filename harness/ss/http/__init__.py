"""The HTTP side of the SS: identity, key and document servers, and the proxy in front of them."""
