# A suite for cron: the global model on NCEP's public feed of observations, every six hours, with no end.
#
# The line for `crontab -e`, with full paths. It prints only warnings and failures, so cron mails nothing else:
#
#     */10 * * * *  /path/to/cycler run /path/to/cron.yaml --quiet
#
# A monitor can call `cycler status runs/cron --healthy --max-age 20h`.
# To rehearse, add --now TIME and another --output.
output: ../runs/cron

cycles:
  start: now                   # the last cycle that is due at the first call; or give a time
  end: now
  interval: 6h
  cutoff: 6h                   # each file is posted about this long after its time

model: {kind: primitive, truncation: 42, levels: 16}

# Two zonal jets over idealised mountains, which a few days of observations turn into the real weather.
# A global analysis does better at once, and brings the real mountains:  initial: {file: start.grib2}
initial: idealised

observations:
  # About 65 MB each. The server keeps them for about two days, so a longer outage leaves cycles with no data.
  - files: https://nomads.ncep.noaa.gov/pub/data/nccf/com/obsproc/prod/gdas.{time:%Y%m%d}/gdas.t{time:%H}z.prepbufr.nr
    missing: wait
    deadline: 12h              # counts from the analysis time; then the cycle is made without the file
    neighbours: false          # each file holds exactly its own window

analysis:
  method: fgat                 # or 4dvar, with outer_loops as in global-1989.yaml

forecasts:
  - {hours: 0, length: 5d, step: 24h}

retention: {age: 14d}

# hooks:
#   on_success: [./publish.sh, "{cycle}"]
#   on_failure: [logger, -t, cycler, "{error}"]
#   on_alarm: [logger, -t, cycler, "{error}"]
