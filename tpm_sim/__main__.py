"""``python -m tpm_sim`` is the ``tpm-sim`` program."""

from tpm_sim.cli.app import main

if __name__ == "__main__":
    main()
