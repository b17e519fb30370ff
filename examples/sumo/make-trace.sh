#!/bin/sh
# Makes town.fcd.xml.gz: a minute of traffic on a street grid. Needs SUMO (pip install eclipse-sumo).
set -eu
cd "$(dirname "$0")"
./make-network.sh town.net.xml
sumo -n town.net.xml -r town.rou.xml --seed 1 --end 181 --no-step-log \
    --device.fcd.begin 120 --fcd-output.attributes x,y,speed --fcd-output town.fcd.xml.gz
rm town.net.xml
