"""NCEP's PREPBUFR: BUFR that is laid out by tables in the file itself, which ecCodes does not apply."""
