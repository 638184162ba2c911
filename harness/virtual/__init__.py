"""The emulated bench, which sits behind the real drivers."""
