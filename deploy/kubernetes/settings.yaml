apiVersion: v1
kind: ConfigMap
metadata:
  name: twosettle
data:
  TWOSETTLE_DATABASE_URL: postgresql://twosettle@postgres.example/twosettle?sslmode=verify-full&sslrootcert=/run/twosettle/ca.crt
  TWOSETTLE_DATABASE_PASSWORD_FILE: /run/twosettle/database-password
  TWOSETTLE_SECRETS_KEY_FILE: /run/twosettle/secrets-key
  TWOSETTLE_KAFKA_BOOTSTRAP: kafka.example:9093
  TWOSETTLE_KAFKA_REPLICATION_FACTOR: "3"
  TWOSETTLE_KAFKA_SECURITY_PROTOCOL: SASL_SSL
  TWOSETTLE_KAFKA_SASL_MECHANISM: SCRAM-SHA-512
  TWOSETTLE_KAFKA_SASL_PASSWORD_FILE: /run/twosettle/kafka-password
  TWOSETTLE_KAFKA_SSL_CAFILE: /run/twosettle/ca.crt
