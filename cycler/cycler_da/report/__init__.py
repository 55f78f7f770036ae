"""The HTML report on one run or several, which is made from the runs' directories alone."""
