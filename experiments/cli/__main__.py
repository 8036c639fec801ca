"""``python -m madvm_env.experiments.cli`` is ``madvm``."""

from . import main

if __name__ == "__main__":
    raise SystemExit(main())
