#!/usr/bin/env bash
# Grants twosettle's rights on a Kafka cluster. Running it again changes nothing. See docs/operator/security.md.
set -euo pipefail

usage() {
    cat >&2 <<'END'
Usage: acls.sh platform            OPTIONS    the six workers, the API and twosettle-admin
       acls.sh participant NAME... OPTIONS    may write bids
       acls.sh feed NAME...        OPTIONS    may write readings and telemetry
OPTIONS go to kafka-acls.sh: --bootstrap-server HOST:PORT [--command-config FILE]
Reads TWOSETTLE_KAFKA_TOPIC_PREFIX, and KAFKA_ACLS for the path of kafka-acls.sh.
END
    exit 2
}

role=${1:-}
shift || usage
names=()
while [[ $# -gt 0 && $1 != --* ]]; do
    # To Kafka, the name * means everyone.
    [[ -n $1 && $1 != '*' ]] || usage
    names+=(--allow-principal "User:$1")
    shift
done
[[ $# -gt 0 ]] || usage
options=("$@")
prefix=${TWOSETTLE_KAFKA_TOPIC_PREFIX:-}

# Takes words such as user:ledger, may:Read, topic:awards and group:ledger. Each user gets each right on each.
grant() {
    local word flags=()
    for word; do
        case $word in
            user:*) flags+=(--allow-principal "User:twosettle-${word#*:}") ;;
            may:*) flags+=(--operation "${word#*:}") ;;
            topic:*) flags+=(--topic "$prefix${word#*:}") ;;
            group:*) flags+=(--group "${prefix}twosettle-${word#*:}") ;;
        esac
    done
    "${KAFKA_ACLS:-/opt/kafka/bin/kafka-acls.sh}" "${options[@]}" --add ${names[@]+"${names[@]}"} "${flags[@]}"
}

case $role:${#names[@]} in
    platform:0)
        between=(topic:{operations,books,awards,realisations,payments,postings})
        every_topic=(topic:{bids,readings,telemetry,instructions,receipts,changes,dead-letters} "${between[@]}")
        groups=(group:{intake,clearing,metering,settlement,ledger,dispatch})
        # Any process sends the outbox rows that another left behind, and those may be for any topic.
        # Each also checks the topics' settings as it starts.
        grant user:{intake,clearing,metering,settlement,ledger,dispatch,api,admin} may:{Write,DescribeConfigs} "${every_topic[@]}"
        # After a failover, each compares the store with the registry's changes and the groups' offsets.
        grant user:{intake,clearing,metering,settlement,ledger,dispatch,api,admin} may:Read topic:changes
        grant user:{intake,clearing,metering,settlement,ledger,dispatch,api} may:Describe "${groups[@]}"
        grant user:intake may:Read group:intake topic:{bids,postings}
        grant user:clearing may:Read group:clearing topic:books
        grant user:metering may:Read group:metering topic:{readings,operations}
        grant user:settlement may:Read group:settlement topic:{awards,realisations,operations}
        grant user:ledger may:Read group:ledger topic:{awards,payments}
        grant user:dispatch may:Read group:dispatch topic:{awards,telemetry}
        # `twosettle init` makes the topics. `twosettle rewind` replays, moves the groups, and empties the topics between them.
        grant user:admin may:Create "${every_topic[@]}"
        grant user:admin may:Read "${groups[@]}" topic:{bids,readings,receipts} "${between[@]}"
        grant user:admin may:Delete "${between[@]}"
        ;;
    *:0) usage ;;
    participant:*) grant may:Write topic:bids ;;
    feed:*) grant may:Write topic:{readings,telemetry} ;;
    *) usage ;;
esac
