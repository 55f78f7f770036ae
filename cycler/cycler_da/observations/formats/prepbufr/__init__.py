"""NCEP's PREPBUFR: BUFR whose tables are embedded in the file, which ecCodes does not apply."""
