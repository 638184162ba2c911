from harness.virtual.client.console import main

main()
