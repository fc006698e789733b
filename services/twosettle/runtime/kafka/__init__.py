"""The Kafka runner: a Faust worker for each processor, and a transport for the API and the commands."""
