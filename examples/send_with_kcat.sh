#!/bin/sh
# Sign a JSON file and send it as one record. Further arguments go to kcat, such as -z zstd or -F kcat.conf.
#
#   SENDER=bakery PRIVATE_KEY=bakery.pem examples/send_with_kcat.sh 127.0.0.1:9092 bids message.json
#   SENDER=bakery SECRET=tss_...         examples/send_with_kcat.sh 127.0.0.1:9092 bids message.json
#
# Ed25519 needs OpenSSL 3. While openssl runs, other users of the machine can see a SECRET among its arguments.
set -eu
usage="usage: $0 BOOTSTRAP TOPIC FILE [KCAT OPTION]..."
bootstrap=${1:?$usage} topic=${2:?$usage} file=${3:?$usage}
shift 3

if [ -n "${PRIVATE_KEY:-}" ]; then
    signature=$(openssl pkeyutl -sign -rawin -inkey "$PRIVATE_KEY" -in "$file" | openssl base64 -A)
else
    signature=$(openssl dgst -sha256 -hmac "${SECRET:?or give PRIVATE_KEY}" -r <"$file")
fi
: "${signature:?openssl could not sign}"
kcat -P -b "$bootstrap" -t "$topic" -X acks=all -H "sender=${SENDER:?}" -H "signature=${signature%% *}" "$@" "$file"
