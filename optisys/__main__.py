"""`python -m optisys`, which `torchrun -m optisys` needs."""

from optisys.cli import main

main()
