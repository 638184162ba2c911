"""Code that talks to hardware. It knows nothing of SIP or test cases."""
