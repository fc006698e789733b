#!/bin/sh
# Sign a JSON file and send it as one record. Further arguments go to kcat, such as -z zstd or -F kcat.conf.
#
#   SENDER=bakery SECRET=tss_... examples/send_with_kcat.sh 127.0.0.1:9092 bids message.json
#
# While openssl runs, other users of the machine can see the secret among its arguments.
set -eu
usage="usage: $0 BOOTSTRAP TOPIC FILE [KCAT OPTION]..."
bootstrap=${1:?$usage} topic=${2:?$usage} file=${3:?$usage}
shift 3

digest=$(openssl dgst -sha256 -hmac "${SECRET:?}" -r <"$file")
kcat -P -b "$bootstrap" -t "$topic" -X acks=all -H "sender=${SENDER:?}" -H "signature=${digest%% *}" "$@" "$file"
