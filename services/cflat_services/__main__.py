from cflat_services.cli import main

main()
