from rotorloop.launch.cli import main

main()
