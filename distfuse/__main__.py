from distfuse.cli.main import main

main(prog_name="distfuse")
