#!/bin/sh
# Writes the street grid that town.rou.xml drives on to the file named. Needs SUMO.
exec netgenerate --grid --grid.number 4 --grid.length 250 --default.lanenumber 2 -o "$1"
