"""Print a table of every check, and exit with 1 if any has failed."""

import os
import sys
from pathlib import Path

from verification import biomodels, calibration, closed_forms, dsmts, rare_events
from verification.table import print_table

DATA_VARIABLE = "STOCHEPI_REFERENCE_DATA"


def main() -> int:
    failures = print_table("Closed forms", closed_forms.COLUMNS, closed_forms.rows())
    failures += not rare_events.main()
    failures += print_table("Calibration of fits", calibration.COLUMNS, calibration.rows())
    if folder := os.environ.get(DATA_VARIABLE):
        data = Path(folder)
        failures += print_table("DSMTS", dsmts.COLUMNS, dsmts.rows(data / "dsmts"))
        failures += print_table("BioModels", biomodels.COLUMNS, biomodels.rows(data / "biomodels"))
    else:
        print(f"Skipped the DSMTS and BioModels: {DATA_VARIABLE} is not set.")
    print(f"{failures} check(s) FAILED." if failures else "No check failed.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
