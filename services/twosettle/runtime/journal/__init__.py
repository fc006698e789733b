"""The signed, chained record of every change to the registry and the billing tables.

A transaction notes the rows that it touches (`rows`), and commits their changes as one entry (`entries`). The
audit holds the tables against the entries (`checking`). On Kafka, each entry also goes to the broker, from
where a store that has lost it can get it back (`traces`).
"""
