#!/bin/sh
# A whole session with curl. Start `v2xsched serve` first; the argument is its address.
set -eu
url=${1:-http://127.0.0.1:8000}
call() { curl --silent --show-error --fail-with-body -H "Authorization: Bearer ${V2XSCHED_TOKEN:-}" "$@"; echo; }

echo "# A cell with a loose target, which ten samples are enough for"
call -X PUT "$url/cells/curl" -d '{"outage": 0.3}'

echo "# A cellular user, and a V2V link that has measured itself and that user"
call "$url/csi?cell=curl" -H "Idempotency-Key: report-1" -d '[
  {"cue": "bus-7", "gain_to_gnb_db": -95.2},
  {"vue": "car-12", "gain_to_gnb_db": -101.0,
   "link_gain_db": [-80.1, -82.5, -79.9, -85.0, -78.2, -81.4, -80.8, -83.9, -77.6, -80.3],
   "interference_gain_db":
     {"bus-7": [-104.0, null, -99.3, -107.5, -103.1, -110.2, -101.8, -105.6, -102.9, -108.4]}}]'

echo "# They share a block"
call -X POST "$url/schedule?cell=curl"

echo "# Too many packets were lost, so the next grant has a margin"
call "$url/feedback?cell=curl" -d '{"vue": "car-12", "sent": 100, "lost": 32}'
call -X POST "$url/schedule?cell=curl"

echo "# A mistake is explained, and changes nothing"
call "$url/csi?cell=curl" -d '{"cue": "bus-7", "gain_to_gnb_db": 95.2}' 2>/dev/null || true

call -X DELETE "$url/cells/curl"
