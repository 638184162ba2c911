"""AKA, MIKEY-SAKKE, key derivation and XML protection."""
